"""Takes files' contents from Flux's content store, through this host's broker."""
from select import POLLHUP, POLLIN, poll

TYPE_CHECKING = False
if TYPE_CHECKING:
    import os
    from typing import Iterator, Tuple

    from client import ANYWHERE, NO_RESPONSE, UPSTREAM, Broker
    from talk import Failure, abilities, answer, answers, cause_of, orders, questions, tidying
    from write import suppliers

# A broker keeps all that has passed in the last 10 s, which on a fast network is more than its host can spare.
BYTES_BETWEEN_DROPS = 1 << 28
# How long to wait for an answer, each time of asking. A broker whose content module is unloaded drops requests.
TRIAL_SECONDS, LOAD_SECONDS = (10,), (5, 10, 20, 40, 80)


class Loader:
    def __init__(self, path: bytes, rank: int) -> None:
        # Going straight to the parent keeps the blobs out of the memory of the brokers at the leaves.
        self.way = (UPSTREAM, rank) if rank else (0, ANYWHERE)
        self.path = path
        self.digest = self.blob = b""
        self.loaded = 0
        self.connect()

    def connect(self) -> None:
        # Under sudo, the broker would take root for a guest.
        user = os.geteuid()
        os.seteuid(user or os.stat(self.path).st_uid)
        try:
            self.broker = Broker(self.path)
        finally:
            os.seteuid(user)

    def is_answered_within(self, seconds: int) -> bool:
        waiting = poll()
        waiting.register(0, POLLHUP)
        waiting.register(self.broker.socket, POLLIN)
        ready = dict(waiting.poll(1000 * seconds))
        if 0 in ready:
            raise Failure("it did not arrive whole")
        return bool(ready)

    def ask(self, digest: bytes, waits: "Tuple[int, ...]") -> bytes:
        for seconds in waits:
            self.broker.send(b"content.load", bytes.fromhex(digest.decode()), *self.way)
            if self.is_answered_within(seconds):
                return self.broker.receive()[1]
            # Or a late answer would be taken for the next.
            self.connect()
        raise TimeoutError("it does not answer")

    def load(self, digest: bytes) -> bytes:
        if digest != self.digest:
            self.blob, self.digest = self.ask(digest, LOAD_SECONDS), digest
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
        loader.ask(digest, TRIAL_SECONDS)
        suppliers[b"t"] = loader.supply
        tidying.append(lambda: loader.broker.socket.close())
        answer(b"")
    except OSError as error:
        answer(b"!" + cause_of(error))


abilities.append(b"tree")
questions[b"tree"] = try_tree
