"""A command's stdin, output and terminal."""
import fcntl
import select
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable, Dict, List, Optional

    from frames import READ_SIZE, STDERR, STDOUT, WINDOW, Channel
    from system import close_all, os

F_SETPIPE_SZ = 1031
END_OF_FILE_KEY = b"\4"


class Input:
    def __init__(self, channel: "Channel", is_terminal: bool, ended: bool) -> None:
        self.channel, self.is_terminal = channel, is_terminal
        # Nothing but the end follows what is queued.
        self.ended = ended
        self.fd: "Optional[int]" = None
        self.queued = bytearray()
        self.fed = 0

    def feed(self, data: memoryview) -> None:
        if self.fd is None:
            return
        try:
            count = 0 if self.queued else os.write(self.fd, data)
        except OSError:
            count = 0  # `write` will find out why.
        self.note_fed(self.fd, count)
        self.queued += data[count:]

    def write(self, fd: int, is_over: "Callable[[], bool]") -> None:
        try:
            count = os.write(fd, self.queued) if self.queued else 0
        except BlockingIOError:
            # A terminal that nobody holds stays full, where a pipe would break.
            if not is_over():
                return
            count = 0
        except OSError:
            count = 0
        del self.queued[:count]
        self.note_fed(fd, count)
        if not count:
            self.close()
            self.channel.say("unread", patient=True)

    def note_fed(self, fd: int, count: int) -> None:
        self.fed += count
        if self.fed < WINDOW // 4:
            return
        self.channel.say("fed %d" % self.fed)
        self.fed = 0
        # For much input, larger pipes save most of the switching between processes. Only Linux has them.
        for pipe in [fd, 0] if sys.platform == "linux" else []:
            try:
                fcntl.fcntl(pipe, F_SETPIPE_SZ, WINDOW)
            except OSError:
                pass

    def press_end_of_file(self) -> None:
        """A terminal's end of file ends only one read, so it is pressed again with every beat."""
        if self.ended and self.is_terminal and not self.queued:
            self.queued += END_OF_FILE_KEY

    def close_if_complete(self) -> None:
        if self.ended and not self.is_terminal and not self.queued and self.fd:
            self.close()

    def cut_short(self, may_end: bool) -> None:
        """Input that is not complete never ends, unless it may."""
        self.ended = may_end or self.ended and not self.queued
        self.queued.clear()

    def close(self) -> None:
        close_all([self.fd])
        self.fd = None
        self.queued.clear()


class Output:
    def __init__(self, channel: "Channel") -> None:
        self.channel = channel
        # The kind of frame for each descriptor that is still open.
        self.kinds: "Dict[int, int]" = {}
        self.credit = WINDOW

    def may_read(self) -> bool:
        return not self.channel.open or self.credit > 0 and len(self.channel.launcher.outbox) < READ_SIZE

    def read(self, fd: int) -> None:
        try:
            data = os.read(fd, READ_SIZE)
        except BlockingIOError:
            return
        except OSError:
            data = b""  # EIO is how a terminal ends.
        if not data:
            os.close(fd)
            del self.kinds[fd]
        elif self.channel.open:
            self.credit -= len(data)
            self.channel.launcher.send(self.kinds[fd], self.channel.number, data)

    def has_writers(self) -> bool:
        poller = select.poll()
        for fd in self.kinds:
            poller.register(fd, 0)
        return len(poller.poll(0)) < len(self.kinds)

    def close(self) -> None:
        close_all(self.kinds)
        self.kinds.clear()


class Terminal:
    """Its mode is "none", "controlling" if the streams are pipes all the same, "lines" or "keys"."""

    def __init__(self, mode: str, *size: str) -> None:
        self.mode, self.size = mode, size
        self.has_streams = mode in ("lines", "keys")
        # While we hold this end, a command that closes its own is not hung up.
        self.slave: "Optional[int]" = None

    def set_up(self, slave: int) -> None:
        import termios

        modes = termios.tcgetattr(slave)
        if self.mode == "lines":
            # Nobody types here, so the bytes of stdin and of the output must pass unchanged.
            modes[0] &= ~(termios.ICRNL | termios.IXON)
            modes[1] &= ~termios.OPOST
            modes[3] &= ~(termios.ECHO | termios.ISIG)
        elif sys.platform == "linux":
            modes[0] |= 0x4000  # IUTF8, for which Python has no name
        termios.tcsetattr(slave, termios.TCSANOW, modes)
        self.resize(*self.size)

    def resize(self, *size: str) -> None:
        self.control("TIOCSWINSZ", b"".join(int(n).to_bytes(2, sys.byteorder) for n in size + ("0", "0")))

    def control(self, request: str, argument: "bytes | int") -> None:
        if self.slave:
            import termios

            fcntl.ioctl(self.slave, getattr(termios, request), argument)

    def close(self) -> None:
        close_all([self.slave])
        self.slave = None


def open_streams(stdin: Input, output: Output, terminal: Terminal, theirs: "List[int]") -> None:
    """Fills `theirs` with the command's own three. Each descriptor has an owner at once, since the next may fail."""
    if not terminal.has_streams:
        reader, stdin.fd = os.pipe()
        theirs.append(reader)
        for kind in STDOUT, STDERR:
            reader, writer = os.pipe()
            output.kinds[reader] = kind
            theirs.append(writer)
    if terminal.mode != "none":
        master, terminal.slave = os.openpty()
        output.kinds[master] = STDOUT if terminal.has_streams else STDERR
        if terminal.has_streams:
            stdin.fd = os.dup(master)
            theirs.extend(os.dup(terminal.slave) for _ in range(3))
            terminal.set_up(terminal.slave)
    for fd in filter(None, [stdin.fd, *output.kinds]):
        os.set_blocking(fd, False)
