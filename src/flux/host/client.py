"""A client of a broker's local socket, for our programs on hosts. ../codec.ts describes the frames.

Flux's own bindings would take longer to load than most copies, and need Flux's own Python.
"""
from io import BufferedReader, FileIO

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Optional, Tuple

ANYWHERE = 0xFFFFFFFF
NO_RESPONSE, UPSTREAM = 4, 16


class Broker:
    def __init__(self, path: bytes) -> None:
        from _socket import AF_UNIX, socket

        self.socket = socket(AF_UNIX)
        self.socket.connect(path)
        self.stream = BufferedReader(FileIO(self.socket.fileno(), closefd=False))
        if self.read(1) != b"\0":
            raise PermissionError("the broker does not let us in")

    def read(self, count: int) -> bytes:
        data = self.stream.read(count)
        if len(data) < count:
            raise ConnectionError("the broker has gone")
        return data

    def send(self, topic: bytes, payload: bytes, flags: int = 0, rank: int = ANYWHERE) -> None:
        numbers = ANYWHERE, 0, rank, 0 if flags & NO_RESPONSE else 1
        header = bytes([0x8E, 1, 1, 11 | flags]) + b"".join(number.to_bytes(4, "big") for number in numbers)
        body = b""
        for part in b"", topic, payload, header:
            body += (bytes([len(part)]) if len(part) < 255 else b"\xff" + len(part).to_bytes(4, "big")) + part
        self.socket.sendall(b"\x12\x00\xee\xff" + len(body).to_bytes(4, "big") + body)

    def receive(self) -> "Tuple[bytes, bytes]":
        """The topic and payload of the next response or event. An error is raised."""
        missing, parts = int.from_bytes(self.read(8)[4:], "big"), []
        while missing > 0:
            length = self.read(1)[0]
            missing -= 5 if length == 255 else 1
            parts.append(self.read(int.from_bytes(self.read(4), "big") if length == 255 else length))
            missing -= len(parts[-1])
        header = parts.pop()
        payload = parts.pop() if header[3] & 2 else b""
        error = int.from_bytes(header[12:16], "big") if header[2] == 2 else 0
        if error:
            from os import strerror

            raise OSError(error, payload.rstrip(b"\0").decode(errors="replace") or strerror(error))
        return parts[-1], payload

    def tell(self, topic: bytes, fields: "Optional[object]" = None, flags: int = 0) -> None:
        import json

        self.send(topic, json.dumps(fields or {}).encode() + b"\0", flags)

    def call(self, topic: bytes, fields: "Optional[object]" = None) -> None:
        self.tell(topic, fields)
        self.receive()
