"""Does one host's part of a copy. Its arguments are: a name for temporary files, and 1 or 0 for --dry-run, for -p,
and for whether the launcher can make a CRC.

Each order is a line on stdin, in which a path has octal escapes. Each answer on stdout ends with a NUL. ../orders.ts
lists both. The first failure ends the copy, with its cause on stderr. So does the end of stdin before `end`, which
is how a launcher that is interrupted or lost has the temporary file removed.
"""
import errno
import sys
from io import BufferedReader, FileIO
from posix import environ

# `os` and `signal` would double the time that Python takes to start.
TYPE_CHECKING = False
if TYPE_CHECKING:
    import os
    import signal
    from codecs import escape_decode
    from hashlib import sha256
    from typing import Iterator, List, Optional
else:
    import _signal as signal
    import posix as os
    from _codecs import escape_decode

    try:
        from _hashlib import openssl_sha256 as sha256
    except ImportError:
        from hashlib import sha256

PIECE = 1 << 20
DIRECTORY, FILE, LINK = 4, 8, 10
ACL = "system.posix_acl_access"
ENDING_SIGNALS = signal.SIGHUP, signal.SIGINT, signal.SIGTERM
# What /proc and /sys give as a size says nothing, so such a file is read first, up to this much.
MOST_UNSIZED = 1 << 26

temporary_name = b"/%s.%s" % (sys.argv[1].encode(), environ.get(b"FLUX_EXEC_RANK", b"0"))
dry_run, preserve, crc_is_known = (word == "1" for word in sys.argv[2:5])
orders = BufferedReader(FileIO(0), PIECE // 4)
answers = open(1, "wb", PIECE // 4)
leftovers: "List[bytes]" = []


class Failure(Exception):
    pass


class Check:
    """A sum of bytes on their way. For many of them it is a CRC, since SHA-256 can cost more than all the rest."""

    def __init__(self, size: int) -> None:
        self.sha, self.crc, self.is_crc = sha256(), 0, crc_is_known and size > 65536
        try:
            if self.is_crc:
                from zlib import crc32

                self.crc32 = crc32
        except ImportError:
            self.is_crc = False

    def update(self, data: bytes) -> None:
        if self.is_crc:
            self.crc = self.crc32(data, self.crc)
        else:
            self.sha.update(data)

    def text(self) -> bytes:
        return b"%d" % self.crc if self.is_crc else self.sha.hexdigest().encode()


def answer(text: bytes) -> None:
    answers.write(text + b"\0")


def kind_of(status: "Optional[os.stat_result]") -> int:
    return status.st_mode >> 12 if status else 0


def look(path: bytes, follow: bool = True) -> "Optional[os.stat_result]":
    try:
        return os.stat(path, follow_symlinks=follow)
    except FileNotFoundError:
        return None


def pieces(fd: int, length: int) -> "Iterator[bytes]":
    while length > 0:
        data = os.read(fd, min(length, PIECE))
        if not data:
            return
        length -= len(data)
        yield data


def sum_of(path: bytes, length: int) -> bytes:
    fd = os.open(path, os.O_RDONLY)
    try:
        if length <= PIECE:
            return sha256(os.read(fd, length)).hexdigest().encode()
        digest = sha256()
        for data in pieces(fd, length):
            digest.update(data)
    finally:
        os.close(fd)
    return digest.hexdigest().encode()


def write_all(fd: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(fd, rest):]


def remove_leftovers() -> None:
    while leftovers:
        try:
            os.unlink(leftovers.pop())
        except OSError:
            pass


def temporary_beside(path: bytes, ending: bytes = b"") -> bytes:
    leftovers.append(path.rpartition(b"/")[0] + temporary_name + ending)
    return leftovers[-1]


class Entry:
    """A directory, link or file of the source."""

    def __init__(self, words: "List[bytes]") -> None:
        self.number, size, mode, time, self.sum, self.path, *name = words
        self.size, self.mode, self.time = int(size), int(mode, 8), int(time.replace(b".", b""))
        if name and os.access(self.path + b"/.", os.F_OK):
            self.check_link(self.path)
            self.path += b"/" + name[0]
            answer(b"inside " + self.number)

    def check_link(self, path: bytes) -> "Optional[os.stat_result]":
        """Gives what is at a path. Whoever may make a link must not steer a copy with it to what is not theirs."""
        own = look(path, follow=False)
        if not own or kind_of(own) != LINK:
            return own
        behind = look(path)
        if not behind:
            raise Failure("it is a link to nothing")
        if own.st_uid not in (0, os.geteuid(), behind.st_uid):
            raise Failure("the way to it is through another user's link, to what is not theirs")
        if path == self.path:
            from os.path import realpath

            for word in b"behind " + self.number, realpath(path.rpartition(b"/")[0] + b"/"), realpath(path):
                answer(word)
        return behind

    def announce(self, word: bytes) -> None:
        folder = self.path.rpartition(b"/")[0] + b"/"
        if dry_run and look(folder) and not os.access(folder, os.W_OK) and not look(self.path):
            raise Failure("its directory cannot be written to")
        answer(word + self.number)

    def parent(self) -> None:
        names = self.path.split(b"/")
        for count in range(2, len(names) + 1):
            self.check_link(b"/".join(names[:count]))
        if kind_of(look(self.path)) != DIRECTORY:
            raise Failure("there is no such directory")

    def directory(self) -> None:
        if self.sum != b"named" and kind_of(look(self.path, follow=False)) == LINK:
            raise Failure("it is a link there, and a directory here")
        if not self.check_link(self.path):
            self.announce(b"changed ")
            if dry_run:
                return
            try:
                os.mkdir(self.path, self.mode | 0o700)
            except FileExistsError:
                pass  # Another host shares this file system.
        if kind_of(look(self.path)) != DIRECTORY:
            raise Failure("it is not a directory there")

    def close(self) -> None:
        """Gives a directory its mode and time, once nothing more will be put into it."""
        status = look(self.path)
        if status:
            if not preserve:
                self.mode |= status.st_mode & 0o2000
            self.correct(status)

    def correct(self, status: "os.stat_result") -> None:
        modes_differ = status.st_mode & 0o7777 != self.mode
        if modes_differ or preserve and status.st_mtime_ns // 10**9 != self.time // 10**9:
            answer(b"changed " + self.number)
            if not dry_run:
                os.chmod(self.path, self.mode)
            if preserve and not dry_run:
                os.utime(self.path, ns=(self.time, self.time))

    def link(self) -> None:
        """A link has its target where a file has its sum."""
        kind = kind_of(look(self.path, follow=False))
        if kind == LINK and os.readlink(self.path) == self.sum:
            return
        if kind not in (0, LINK, FILE):
            raise Failure("it is a directory or a device there")
        self.announce(b"changed ")
        if not dry_run:
            os.symlink(self.sum, temporary_beside(self.path))
            os.rename(leftovers[-1], self.path)
            leftovers.pop()

    def file(self) -> None:
        status = self.check_link(self.path)
        if status and kind_of(status) != FILE:
            raise Failure("it is a directory or a device there")
        if status and status.st_size == self.size and self.is_same():
            if preserve:
                self.correct(status)
            return
        if status and not os.access(self.path, os.W_OK):
            # This gives the reason. A program that is running may be replaced all the same.
            os.close(os.open(self.path, os.O_WRONLY))
        self.announce(b"want ")

    def is_same(self) -> bool:
        try:
            return sum_of(self.path, self.size) == self.sum[:64]
        except OSError:
            return False  # It is closed to us, or another host that shares it has just replaced it.

    def put(self) -> None:
        path, old = self.path, look(self.path, follow=False)
        if kind_of(old) == LINK:
            from os.path import realpath

            self.check_link(path)
            path = realpath(path)
            old = look(path)
        temporary = temporary_beside(path)
        fd = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        self.receive(fd)
        if old:
            take_over(path, old, fd)
        os.fchmod(fd, old.st_mode & 0o7777 if old and not preserve else self.mode)
        if preserve:
            os.utime(fd, ns=(self.time, self.time))
        os.close(fd)
        try:
            os.rename(temporary, path)
            leftovers.pop()
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            overwrite(path, temporary)
            if preserve:
                self.close()

    def receive(self, fd: int) -> None:
        check = Check(self.size)
        missing = self.size
        while missing:
            data = orders.read1(min(missing, PIECE))
            if not data:
                raise Failure("it did not arrive whole")
            check.update(data)
            write_all(fd, data)
            missing -= len(data)
        if check.text() not in self.sum.split(b":"):
            raise Failure("what arrived does not have the source's sum")


def take_over(path: bytes, old: "os.stat_result", fd: int) -> None:
    """Gives a new file the owner, ACL and labels of the one that it will replace."""
    new = os.fstat(fd)
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        try:
            os.fchown(fd, old.st_uid, old.st_gid)
        except PermissionError:
            raise Failure("its owner cannot be kept; use --sudo")
    try:
        names = os.listxattr(path)
    except (AttributeError, OSError):
        names = []
    if ACL not in names:
        try:
            # The directory's default ACL would let in some whom the old file kept out.
            os.removexattr(fd, ACL)
        except (AttributeError, OSError):
            pass
    for name in names:
        # The others in `security` vouch for the old contents.
        if name == "security.selinux" or not name.startswith("security."):
            try:
                os.setxattr(fd, name, os.getxattr(path, name))
            except OSError:
                if name == ACL:
                    raise
    # After a crash there must be the old file or the new one, and not an empty one.
    os.fsync(fd)


def pour(source: bytes, target: bytes, flags: int = 0) -> None:
    reader, writer = os.open(source, os.O_RDONLY), os.open(target, os.O_WRONLY | flags, 0o600)
    length = os.fstat(reader).st_size
    for data in pieces(reader, length):
        write_all(writer, data)
    os.ftruncate(writer, length)
    os.close(reader)
    os.close(writer)


def overwrite(path: bytes, temporary: bytes) -> None:
    """A mount point cannot be replaced. If writing into it fails, the old contents go back into the room they had."""
    backup = temporary_beside(path, b".old")
    pour(path, backup, os.O_CREAT | os.O_EXCL)
    signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)
    try:
        pour(temporary, path)
    except OSError:
        try:
            pour(backup, path)
        except OSError:
            raise Failure("it is half written; the old contents are in " + leftovers.pop().decode(errors="replace"))
        raise
    remove_leftovers()
    signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)


def describe(status: "os.stat_result", size: int) -> bytes:
    return b"%o %d %d.%09d" % (status.st_mode & 0o777, size, *divmod(max(0, status.st_mtime_ns), 10**9))


def list_directory(path: bytes, *only: bytes, follow: bool = False) -> None:
    for name in only or os.listdir(path) if os.access(path + b"/.", os.F_OK) else []:
        if follow and not os.access(path + b"/" + name, os.F_OK):
            continue
        status = look(path + b"/" + name, follow)
        if status:
            kind = {DIRECTORY: b"directory", FILE: b"file", LINK: b"link"}.get(kind_of(status), b"other")
            answer(b"%s %d %s" % (kind, status.st_size, name))
        if kind_of(status) == LINK:
            answer(os.readlink(path + b"/" + name))
    answer(b"listed")


def get(known_size: bytes, known_sum: bytes, path: bytes) -> None:
    status = os.stat(path)
    size = status.st_size
    if kind_of(status) == DIRECTORY:
        os.listdir(path + b"/.")
        answer(b"directory " + describe(status, 0))
        return list_directory(path)
    if kind_of(status) != FILE:
        raise Failure("it is not a file or a directory")
    fd = os.open(path, os.O_RDONLY)
    whole = b"".join(pieces(fd, MOST_UNSIZED)) if size <= 65536 and not status.st_blocks else None
    if whole is not None:
        size = len(whole)
    if size == MOST_UNSIZED and whole:
        raise Failure("it has no size, and no end")
    if size == int(known_size) and known_sum == (sha256(whole).hexdigest().encode() if whole else sum_of(path, size)):
        answer(b"same " + describe(status, size))
    else:
        check = Check(size)
        answer(b"file " + describe(status, size) + (b" crc" if check.is_crc else b""))
        if not dry_run:
            send([whole] if whole is not None else None, fd, size, status, check)
    os.close(fd)


def send(whole: "Optional[List[bytes]]", fd: int, size: int, before: "os.stat_result", check: Check) -> None:
    for data in whole or pieces(fd, size):
        check.update(data)
        answers.write(data)
        size -= len(data)
    after = os.fstat(fd)
    if size or not whole and (after.st_size, after.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
        raise Failure("it changed while it was being read")
    answer(check.text())


def obey(order: bytes, words: "List[bytes]") -> None:
    if order == b"flush":
        answer(b"flushed")
        answers.flush()
    elif order == b"get":
        get(*words)
    elif order == b"list":
        list_directory(*words, follow=True)
    else:
        try:
            getattr(Entry(words), order.decode())()
        except BaseException:
            answer(b"failed " + words[0])
            raise


def stop(*_: object) -> None:
    raise Failure("it was interrupted on the host")


def main() -> int:
    for signum in ENDING_SIGNALS:
        signal.signal(signum, stop)
    os.umask(0)
    try:
        answer(b"python")
        answers.flush()
        for line in orders:
            if line == b"end\n":
                answer(b"ended")
                return 0
            # The end of stdin may have cut a path short.
            if line[-1:] != b"\n":
                break
            order, *words = line.split()
            obey(order, [escape_decode(word)[0] for word in words] if b"\\" in line else words)  # type: ignore
    except Exception as error:
        remove_leftovers()
        sys.stderr.write("%s\n" % (getattr(error, "strerror", None) or error))
    return 3


try:
    code = main()
    answers.flush()
    sys.stderr.flush()
except BaseException:
    code = 3
os._exit(code)
