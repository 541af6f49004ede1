"""The agent's answers to questions. Nothing here changes the host."""
import errno
from time import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    import os
    from typing import Iterator, List, Optional, Tuple

    from talk import DIRECTORY, FILE, LINK, PIECE, Check, Failure
    from talk import answer, answers, cause_of, new_sha256, questions, state, unsynced

# What /proc and /sys give as a size says nothing, so such a file is read first, up to this much.
MOST_UNSIZED = 1 << 26
# What was written less than this many seconds ago may not be on the disk yet.
WRITEBACK_SECONDS = 60
MISSING = FileNotFoundError, NotADirectoryError


def describe(status: "os.stat_result", path: bytes) -> bytes:
    kind, size = status.st_mode >> 12, status.st_size
    if kind == DIRECTORY:
        # Only going into an automount point shows what is mounted there.
        status = os.stat(path + b"/.") if os.access(path + b"/.", os.F_OK) else status
        size, more = 0, b"w" if os.access(path, os.W_OK | os.X_OK) else b""
    elif kind == LINK:
        more = os.readlink(path)
    else:
        more = b"%d" % (status.st_blocks << 9) if status.st_blocks << 9 < size or not size else b""
    nanoseconds = max(0, status.st_mtime_ns) if state.with_times else 0
    return b"%x %d %d %d %d %s" % (status.st_mode, size, nanoseconds, status.st_uid, status.st_gid, more)


def look(*paths: bytes) -> None:
    """A large tree spends most of its time in this loop."""
    lately, gone, found, lstat = time() - WRITEBACK_SECONDS, b"", [], os.lstat
    for path in paths:
        if gone and path.startswith(gone):
            found.append(b"")
            continue
        try:
            status = lstat(path)
            found.append(describe(status, path))
            # A copy that finds a file the same vouches for it, though whoever wrote it may not have synced it.
            if status.st_ctime > lately and status.st_mode >> 12 == FILE:
                folder, _, name = path.rpartition(b"/")
                unsynced.setdefault(folder, {b"."}).add(name)
        except MISSING:
            gone = path + b"/"
            found.append(b"")
        except OSError as error:
            found.append(b"!" + cause_of(error))
    answer(b"\0".join(found))


def fact_about(path: bytes, follow: bool) -> bytes:
    try:
        return describe(os.stat(path, follow_symlinks=follow), path)
    except MISSING:
        return b""
    except OSError as error:
        return b"!" + cause_of(error)


def list_directory(links: bytes, path: bytes, *only: bytes) -> None:
    try:
        names = only or os.listdir(path)
    except MISSING:
        return answer(b"")
    for name in names:
        answer(name + b"/" + fact_about(path + b"/" + name, links == b"follow"))
    answer(b"listed")


def open_file(path: bytes) -> int:
    # A FIFO that has been put in its place must not make us wait.
    fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    if os.fstat(fd).st_mode >> 12 != FILE:
        raise Failure("it is not a file or a directory")
    return fd


def pieces(fd: int, length: int) -> "Iterator[bytes]":
    while length > 0:
        data = os.read(fd, min(length, PIECE))
        if not data:
            return
        length -= len(data)
        yield data


def sum_file(path: bytes) -> None:
    digest, fd = new_sha256(), -1
    try:
        fd = open_file(path)
        for data in pieces(fd, os.fstat(fd).st_size):
            digest.update(data)
        answer(digest.hexdigest().encode())
    except OSError:
        answer(b"")  # It is closed to us, or another host that shares it has just replaced it.
    if fd >= 0:
        os.close(fd)


def probe(path: bytes) -> None:
    found = b"" if os.access(path, os.R_OK) else b"u"
    try:
        found += b"l" if os.lstat(path).st_nlink > 1 else b""
        if not os.access(path, os.W_OK):
            found += b"r" if os.statvfs(path).f_flag & os.ST_RDONLY else b"d"
        os.getxattr(path, "security.capability")
        found += b"c"
    except (AttributeError, OSError):
        pass
    answer(found)


def find_user(word: bytes) -> None:
    import pwd

    try:
        name = word.decode(errors="surrogateescape")
        user = pwd.getpwuid(int(word)) if word.isdigit() else pwd.getpwnam(name)
        answer(b"%d %d %s" % (user.pw_uid, user.pw_gid, user.pw_dir.encode(errors="surrogateescape")))
    except KeyError:
        answer(b"")


def find_group(word: bytes) -> None:
    import grp

    try:
        answer(b"%d" % grp.getgrnam(word.decode(errors="surrogateescape")).gr_gid)
    except KeyError:
        answer(b"")


def extents(fd: int, status: "os.stat_result") -> "Iterator[Tuple[int, int]]":
    """Where each stretch between a file's holes starts and ends."""
    start, size = 0, status.st_size
    while start < size:
        end = size
        try:
            if status.st_blocks << 9 < size:
                start = os.lseek(fd, start, os.SEEK_DATA)
                end = min(size, os.lseek(fd, start, os.SEEK_HOLE))
        except (AttributeError, OSError) as error:
            if getattr(error, "errno", None) == errno.ENXIO:
                return
        yield start, end
        start = end


def send_piece(offset: int, data: bytes) -> bytes:
    check = Check().update(data).text()
    answer(b"data %d %d" % (offset, len(data)))
    answers.write(data)
    answer(check)
    return check


def send_sized(fd: int, before: "os.stat_result") -> None:
    sent: "List[Tuple[int, int, bytes]]" = []
    for start, end in extents(fd, before):
        for offset in range(start, end, PIECE):
            length = min(PIECE, end - offset)
            sent.append((offset, length, send_piece(offset, os.pread(fd, length, offset))))
    after = os.fstat(fd)
    # A log may grow meanwhile, as long as what has been sent is still its beginning.
    if after.st_size < before.st_size or after.st_ctime_ns != before.st_ctime_ns and any(
        Check().update(os.pread(fd, length, offset)).text() != check for offset, length, check in sent
    ):
        raise Failure("it changed while it was being read")


def read_file(path: bytes) -> None:
    try:
        fd = open_file(path)
    except MISSING:
        return answer(b"")
    status = os.fstat(fd)
    whole: "Optional[bytes]" = None
    if status.st_size <= 65536 and not status.st_blocks:
        whole = b"".join(pieces(fd, MOST_UNSIZED))
        if len(whole) == MOST_UNSIZED:
            raise Failure("it has no size, and no end")
    mode, size, rest = describe(status, path).split(b" ", 2)
    answer(b" ".join([mode, size if whole is None else b"%d" % len(whole), rest]))
    if whole is None:
        send_sized(fd, status)
    elif whole:
        send_piece(0, whole)
    answer(b"end")
    os.close(fd)


questions.update({b"look": look, b"list": list_directory, b"sum": sum_file, b"probe": probe, b"read": read_file})
questions.update({b"user": find_user, b"group": find_group})
