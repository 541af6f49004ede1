"""Takes files' contents from Flux's content store, through this host's broker."""
from select import select

TYPE_CHECKING = False
if TYPE_CHECKING:
    import os
    from typing import Iterator, Optional

    from client import ANYWHERE, NO_RESPONSE, UPSTREAM, Broker
    from talk import Failure, abilities, answer, answers, cause_of, orders, questions, tidying
    from write import suppliers

# A broker keeps all that has passed in the last 10 s, which on a fast network is more than its host can spare.
BYTES_BETWEEN_DROPS = 1 << 28
# Below a broker that has no content module, a request is never answered.
TRIAL_SECONDS = 10


class Loader:
    def __init__(self, path: bytes, rank: int) -> None:
        # Going straight to the parent keeps the blobs out of the memory of the brokers at the leaves.
        self.way = (UPSTREAM, rank) if rank else (0, ANYWHERE)
        self.digest = self.blob = b""
        self.loaded = 0
        # Under sudo, the broker would take root for a guest.
        user = os.geteuid()
        os.seteuid(user or os.stat(path).st_uid)
        try:
            self.broker = Broker(path)
        finally:
            os.seteuid(user)

    def load(self, digest: bytes, seconds: "Optional[int]" = None) -> bytes:
        if digest != self.digest:
            self.broker.send(b"content.load", bytes.fromhex(digest.decode()), *self.way)
            if not select([self.broker.socket], [], [], seconds)[0]:
                raise TimeoutError("it does not answer")
            self.blob, self.digest = self.broker.receive()[1], digest
            self.loaded += len(self.blob)
        if self.loaded > BYTES_BETWEEN_DROPS:
            self.loaded = 0
            self.broker.send(b"content.dropcache", b"{}\0", self.way[0] | NO_RESPONSE, self.way[1])
        return self.blob

    def supply(self, size: int) -> "Iterator[bytes]":
        while size > 0:
            line = orders.readline()
            if line == b"mark\n":
                answer(b"got")
                answers.flush()
                continue
            if line[-1:] != b"\n":
                raise Failure("it did not arrive whole")
            digest, start, length = line.split()
            size -= int(length)
            try:
                blob = self.load(digest)
            except OSError as error:
                raise Failure("Flux's content store did not give it (%s)" % cause_of(error).decode())
            yield blob[int(start):int(start) + int(length)]


def try_tree(path: bytes, rank: bytes, digest: bytes) -> None:
    try:
        loader = Loader(path, int(rank))
        tidying.append(loader.broker.socket.close)
        loader.load(digest, TRIAL_SECONDS)
        suppliers[b"t"] = loader.supply
        answer(b"")
    except OSError as error:
        answer(b"!" + cause_of(error))


abilities.append(b"tree")
questions[b"tree"] = try_tree
