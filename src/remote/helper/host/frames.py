"""The helper's talk with the launcher.

Both sides send frames: MARK, a kind (1 byte), a command's number (4), a length (4), that many bytes, and MARK again.
The marks show what a background job of the login may print in between. A frame of kind TEXT holds words: an order
from the launcher (see `Command.obey`), or a message to it (see ../../messages.ts). The others hold a stream's bytes.
Each side sends stream bytes only up to a window, so both can always read, and an order never waits for a reader.

The end of our stdin means that the launcher has gone. It never means the end of a command's stdin.
"""
from time import monotonic

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from system import os, silence

TEXT, STDIN, STDOUT, STDERR = range(4)
MARK = b"\0\xff\x1e"
WINDOW = 1 << 20
READ_SIZE = 1 << 18
# How many seconds a message may wait for others to share its packet.
PATIENCE = 0.05


class Launcher:
    """The other end of our stdin and stdout."""

    def __init__(self, on_loss: "Callable[[], None]") -> None:
        self.on_loss = on_loss
        self.present = True
        self.buffer = memoryview(bytearray(READ_SIZE))
        # What has come of the current frame, less any stdin, and how many more bytes it has.
        self.frame = bytearray()
        self.missing = 0
        self.outbox = bytearray()
        # Until when the outbox may wait, or 0.
        self.due = 0.0

    def send(self, kind: int, number: int, data: bytes, patient: bool = False) -> None:
        """A patient frame waits a moment for others, so that a short command's whole story takes one packet."""
        if not patient or not self.outbox:
            self.due = monotonic() + PATIENCE if patient else 0
        self.outbox += MARK + bytes([kind]) + number.to_bytes(4, "big") + len(data).to_bytes(4, "big") + data + MARK

    def write(self) -> None:
        self.due = 0
        try:
            del self.outbox[: os.write(1, self.outbox)]
        except BlockingIOError:
            pass
        except OSError:
            self.lose()

    def read(self, on_order: "Callable[[int, bytes], None]", on_input: "Callable[[int, memoryview], None]") -> None:
        try:
            rest = self.buffer[: os.readv(0, [self.buffer])]
        except OSError:
            rest = self.buffer[:0]
        if not rest:
            self.lose()
        frame = self.frame
        while rest:
            if len(frame) < 12:
                count = 12 - len(frame)
                frame += rest[:count]
                rest = rest[count:]
                self.missing = int.from_bytes(frame[8:12], "big") + len(MARK)
                continue
            number = int.from_bytes(frame[4:8], "big")
            data = rest[: max(0, self.missing - len(MARK))]
            self.missing, rest = max(0, self.missing - len(rest)), rest[self.missing:]
            # Stdin goes on in whatever pieces it comes, which saves copying it.
            if frame[3] == TEXT:
                frame += data
            elif data:
                on_input(number, data)
            if not self.missing:
                if frame[3] == TEXT:
                    on_order(number, bytes(frame[12:]))
                frame.clear()

    def lose(self) -> None:
        self.present = False
        self.on_loss()
        self.outbox.clear()
        silence()


class Channel:
    """One command's way to the launcher. Once that is closed, nothing more is sent."""

    def __init__(self, launcher: Launcher, number: int) -> None:
        self.launcher, self.number = launcher, number
        self.open = True

    def say(self, text: str, patient: bool = False) -> None:
        if self.open:
            self.launcher.send(TEXT, self.number, text.encode(), patient)
