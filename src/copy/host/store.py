"""The agent on rank 0 that holds a copy's contents for Flux's content store, from which the hosts load them.

The broker maps our files into memory. What it stored by itself would go into its database, and stay there for good.
"""
from fcntl import LOCK_EX, LOCK_NB, flock
from hashlib import new as new_hash

TYPE_CHECKING = False
if TYPE_CHECKING:
    import os

    from client import Broker
    from talk import PIECE, Failure, abilities, answer, cause_of, orders, questions, state, tidying

PREFIX = b".flux-copy."


class Store:
    def __init__(self, parent: bytes, hash_name: bytes, blob_bytes: bytes, salt_bytes: bytes) -> None:
        self.parent, self.hash_name = parent, hash_name.decode()
        self.blob_bytes, self.files = int(blob_bytes), 0
        # It makes the hashes ours alone, so no other copy can take a blob away, and nobody can ask for a guessed one.
        self.salt = os.urandom(int(salt_bytes))
        self.broker = Broker(os.environ[b"FLUX_URI"].partition(b"local://")[2])  # type: ignore
        for name in os.listdir(parent):
            if name.startswith(PREFIX):
                self.remove_if_abandoned(name)
        self.folder = parent + b"/" + state.temporary_name
        tidying.append(lambda: self.remove(state.temporary_name))
        os.mkdir(self.folder, 0o700)
        flock(os.open(self.folder, os.O_RDONLY), LOCK_EX)
        # Flux's own database may be on the same disk.
        self.reserve = self.free_bytes() // 2
        questions[b"store"] = self.store
        answer(b"%d" % self.reserve)

    def free_bytes(self) -> int:
        status = os.statvfs(self.parent)
        return status.f_bavail * status.f_frsize

    def remove_if_abandoned(self, name: bytes) -> None:
        try:
            lock = os.open(self.parent + b"/" + name, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            flock(lock, LOCK_EX | LOCK_NB)
            if os.fstat(lock).st_uid == os.geteuid():
                self.remove(name)
        except OSError:
            pass

    def remove(self, name: bytes) -> None:
        folder = self.parent + b"/" + name
        try:
            for file in os.listdir(folder):
                os.unlink(folder + b"/" + file)
            os.rmdir(folder)
        except FileNotFoundError:
            pass
        try:
            self.broker.call(b"content.mmap-remove", {"tag": name.decode()})
            # The files take room until the broker's cache has let go of them.
            self.broker.call(b"content.dropcache")
        except OSError:
            pass

    def store(self, size: bytes) -> None:
        """After a failure the talk goes on, since hosts may still be loading what was stored before."""
        self.missing = int(size)
        try:
            answer(self.add_file())
        except OSError as error:
            while self.missing:
                self.take(PIECE)
            answer(b"!" + cause_of(error))

    def take(self, most: int) -> bytes:
        wanted = min(most, self.missing)
        data = orders.read(wanted)
        if len(data) < wanted:
            raise Failure("it did not arrive whole")
        self.missing -= wanted
        return data

    def add_file(self) -> bytes:
        if self.free_bytes() - self.missing < self.reserve:
            raise OSError("it would take over half of the free room")
        self.files += 1
        path, hashes = b"%s/%d" % (self.folder, self.files), []
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            while self.missing:
                blob = self.salt + self.take(self.blob_bytes)
                hashes.append(new_hash(self.hash_name, blob).hexdigest())
                file.write(blob)
            file.flush()
            # Flux would cut the file at a hole, into other blobs than ours.
            if file.tell() > os.lseek(file.fileno(), 0, os.SEEK_HOLE):
                raise OSError("its file system makes holes of zeros")
        fields = {"path": path.decode(), "chunksize": len(self.salt) + self.blob_bytes}
        self.broker.call(b"content.mmap-add", dict(fields, tag=state.temporary_name.decode()))
        return " ".join(hashes).encode()


def open_store(*words: bytes) -> None:
    Store(*words)


abilities.append(b"tree")
questions[b"keep"] = open_store
