"""The agent that does one host's part of a copy: its talk with the launcher, which ../agent/protocol.ts describes.

The launcher joins the Python files of this folder into one program. Loading it has no effect: start.sh then calls
`talk`, or the helper calls `start` in worker.py.
"""
from io import BufferedReader, BufferedWriter, FileIO

# `os` and `signal` would double the time that Python takes to start.
TYPE_CHECKING = False
if TYPE_CHECKING:
    import os
    import signal
    from codecs import escape_decode
    from typing import Any, Callable, Dict, List, Set
else:
    import _signal as signal
    import posix as os
    from _codecs import escape_decode

try:
    from zlib import crc32

    has_crc = True
except ImportError:
    has_crc = False

PIECE = 1 << 18
DIRECTORY, FILE, LINK = 4, 8, 10
ENDING_SIGNALS = signal.SIGHUP, signal.SIGINT, signal.SIGTERM

orders = BufferedReader(FileIO(0, closefd=False), PIECE // 4)
answers = BufferedWriter(FileIO(1, "w", closefd=False), PIECE // 4)
# Functions that take an order's words. Those of a step get its words after the number.
questions: "Dict[bytes, Callable[..., None]]" = {}
steps: "Dict[bytes, Callable[..., None]]" = {}
abilities = [b"sums", b"acls", b"streams"]
# What has to be done however the talk ends.
tidying: "List[Callable[[], None]]" = []
# By directory, the names of what may not be on the disk yet. "." is the directory itself.
unsynced: "Dict[bytes, Set[bytes]]" = {}


class Failure(Exception):
    pass


class state:
    temporary_name = b""
    with_crc = with_times = False
    # Of the step that is being carried out.
    number = b""


def new_sha256() -> "Any":
    """Loading OpenSSL takes longer than a small copy, which seldom needs it."""
    try:
        from _hashlib import openssl_sha256 as sha256  # type: ignore
    except ImportError:
        from hashlib import sha256
    return sha256()


class Check:
    """A sum of bytes on their way. It is a CRC if both ends have that, since SHA-256 can cost more than the rest."""

    def __init__(self) -> None:
        self.crc, self.sha = 0, None if state.with_crc else new_sha256()

    def update(self, data: bytes) -> "Check":
        if self.sha:
            self.sha.update(data)
        else:
            self.crc = crc32(data, self.crc)
        return self

    def text(self) -> bytes:
        return bytes(self.sha.hexdigest(), "ascii") if self.sha else b"%d" % self.crc


def answer(text: bytes) -> None:
    answers.write(text + b"\0")


def cause_of(error: BaseException) -> bytes:
    return str(getattr(error, "strerror", None) or error).encode(errors="replace")


def flush() -> None:
    answer(b"flushed")
    answers.flush()


def stop(*_: object) -> None:
    raise Failure("it was interrupted on the host")


def serve(directory: bytes) -> bool:
    try:
        os.chdir(directory)
        directory = os.getcwdb()
    except OSError:
        pass  # The launcher finds that out, if it has a relative path.
    groups = b",".join(b"%d" % gid for gid in [os.getegid()] + os.getgroups())
    check = b"crc" if state.with_crc else b"sha"
    answer(b"hello %d %s %s %s" % (os.geteuid(), groups, b",".join([check] + abilities), directory))
    answers.flush()
    line = b""
    for line in orders:
        # The end of stdin may have cut a path short.
        if line[-1:] != b"\n":
            break
        order, *words = line.split()
        if b"\\" in line:
            words = [escape_decode(word)[0] for word in words]  # type: ignore
        if order in questions:
            questions[order](*words)
        else:
            state.number = words[0]
            steps[order](*words[1:])
            state.number = b""
    return line == b"flush\n"


def talk(directory: bytes, temporary_name: bytes, with_crc: bytes, with_times: bytes) -> bool:
    """Returns whether the talk came to its end, and was not cut short. After a failure it exits."""
    state.temporary_name = temporary_name
    state.with_crc, state.with_times = has_crc and with_crc == b"1", with_times == b"1"
    questions[b"flush"] = flush
    unsynced.clear()
    os.umask(0)
    try:
        try:
            for signum in ENDING_SIGNALS:
                signal.signal(signum, stop)
            return serve(directory)
        finally:
            for signum in ENDING_SIGNALS:
                signal.signal(signum, signal.SIG_IGN)
            for tidy in tidying:
                tidy()
    except Exception as error:
        try:
            os.write(2, cause_of(error) + b"\n")
            answer(b"failed " + state.number)
            answers.flush()
        finally:
            os._exit(3)
