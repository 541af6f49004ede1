"""The helper: it runs and watches all the commands of one login, over one SSH session.

The launcher sends this file to the system's Python, 3.6 or later. Both sides then send frames: MARK, a kind (1 byte),
a command's number (4), a length (4), that many bytes, and MARK again. The marks show what a background job of the
login may print in between. A frame of kind TEXT holds words: an order from the launcher (see `Command.obey`),
or a message to it (see ../messages.ts). The other kinds hold a stream's bytes.
Each side sends stream bytes only up to a window, so both can always read, and an order never waits for a reader.

The end of the session's stdin means that the launcher has gone. It never means the end of a command's stdin.
"""
import errno
import fcntl
import select
import sys
from posix import environ as login_environment
from time import monotonic, sleep

# `os`, `signal` and `typing` would double the time that Python takes to start.
TYPE_CHECKING = False
if TYPE_CHECKING:
    import os
    import signal
    from typing import Any, Callable, Dict, List, Set, Tuple

    Start = Callable[[bytes, List[bytes], Dict[bytes, bytes]], int]
    Watches = Dict[int, Tuple[int, Callable[[int], None]]]
else:
    import _signal as signal
    import posix as os

TEXT, STDIN, STDOUT, STDERR = range(4)
MARK = b"\0\xff\x1e"
WINDOW = 1 << 20
READ_SIZE = 1 << 18
F_SETPIPE_SZ = 1031
# How many seconds a message may wait for others to share its packet.
PATIENCE = 0.05
END_OF_FILE_KEY = b"\4"

# An admin's `pkill python3` must not take the helper. ALRM is how a second session says that the launcher has gone.
IGNORED = [getattr(signal, "SIG" + name) for name in "HUP INT QUIT TERM USR1 USR2 PIPE XFSZ".split()]

commands: "Dict[int, Command]" = {}
# The names of each program of our own that has been loaded, by its source.
programs: "Dict[bytes, Dict[str, Any]]" = {}


def hit(target: int, signum: int) -> str:
    """Signals a process, or a group if `target` is negative, and returns the answer for the launcher."""
    try:
        # 0 and -1 would mean our own group, and everything.
        if abs(target) < 2:
            return "gone"
        os.kill(target, signum)
        return "delivered"
    except OSError as error:
        return "gone" if error.errno == errno.ESRCH else "refused"


def signal_name(signum: int) -> str:
    """Signals travel by name, since their numbers differ from system to system."""
    names = (name[3:] for name in dir(signal) if name[:3] == "SIG" and name[3] != "_" and name[3:5] != "RT")
    return next((name for name in names if getattr(signal, "SIG" + name) == signum), str(signum))


def close_all(fds: "List[int]") -> None:
    while fds:
        os.close(fds.pop())


def execute(program: bytes, argv: "List[bytes]", env: "Dict[bytes, bytes]", start: "Start") -> int:
    """Finds and starts a program as execvp(3) does, but by the PATH of `env`."""
    folders = env.get(b"PATH", b"/usr/bin:/bin").split(b":")
    code = errno.ENOENT
    for path in [program] if b"/" in program else [(folder or b".") + b"/" + program for folder in folders]:
        try:
            if b"/" in program or os.access(path, os.F_OK) and os.stat(path).st_mode >> 12 == 8:
                return start(path, argv, env)
        except OSError as error:
            if error.errno == errno.EACCES:
                code = error.errno
            elif error.errno == errno.ENOEXEC:
                with open(path, "rb") as file:
                    if b"\0" in file.readline(128):
                        raise
                return start(b"/bin/sh", [b"sh", b"--", path] + argv[1:], env)
            elif error.errno not in (errno.ENOENT, errno.ENOTDIR):
                raise
    raise OSError(code, "")


class Command:
    """One command, from the order to run it until its last descriptor is closed. It leads a session of its own."""

    def __init__(self, number: int, order: bytes) -> None:
        head, self.directory, self.imp, *rest = order.split(b"\0")
        _, count, *words = head.decode().split()
        self.required, self.extend_path, self.input_ended, self.outlive = (word == "1" for word in words[:4])
        self.terminal, *self.size = words[4:]
        self.number = number
        self.argv, self.variables = rest[: int(count)], rest[int(count):]
        self.pid = self.moved = self.fed = 0
        self.credit = WINDOW
        self.input = bytearray()
        self.outputs: "Dict[int, int]" = {}
        # Each of these lists holds descriptors for as long as they are open.
        self.stdin: "List[int]" = []
        self.report: "List[int]" = []
        self.slave: "List[int]" = []
        self.lifeline: "List[int]" = []
        self.reported = b""
        self.worker: "Any" = None
        self.exited = self.signalled = self.done = self.dropped = False

    def say(self, text: str, patient: bool = False) -> None:
        if not self.dropped:
            launcher.send(TEXT, self.number, text.encode(), patient)

    def descriptors(self) -> "List[int]":
        return self.stdin + self.report + self.slave + self.lifeline + list(self.outputs)

    # Starting

    def start(self) -> None:
        theirs: "List[int]" = []
        try:
            if sys.platform == "linux" and not self.outlive:
                self.lifeline += os.pipe()
            self.open_streams(theirs)
            if self.argv[3:4] == [b"flux-exec-program"] and self.hand_to_worker(theirs):
                self.announce("started %d 0" % self.pid)
            # posix_spawn is far cheaper than fork, but on a hung mount it would hold up the other commands too.
            elif len(commands) > 1 or self.terminal != "none" or not self.spawn(theirs):
                self.fork(theirs)
        except Exception as error:
            # Such as a Python without termios. It is no reason to end the other commands.
            self.announce(self.failure(error))
        close_all(theirs)

    def hand_to_worker(self, theirs: "List[int]") -> bool:
        """`sh -c SCRIPT flux-exec-program ARG...` would start Python on FLUX_EXEC_PROGRAM, whose worker is faster."""
        try:
            source = next(pair[18:] for pair in self.variables if pair.startswith(b"FLUX_EXEC_PROGRAM="))
            if source not in programs:
                exec(source, programs.setdefault(source, {}))
            directory = self.directory if self.directory[:1] == b"/" else home + b"/" + self.directory
            self.worker = programs[source]["start"](directory, self.argv[4:], theirs)
            self.pid = self.worker.pid
            return True
        except Exception:
            return False

    def open_streams(self, theirs: "List[int]") -> None:
        """Fills `theirs` with the command's stdin, stdout and stderr."""
        if self.terminal in ("none", "controlling"):
            for kind in STDIN, STDOUT, STDERR:
                reader, writer = os.pipe()
                theirs.append(reader if kind == STDIN else writer)
                if kind == STDIN:
                    self.stdin.append(writer)
                else:
                    self.outputs[reader] = kind
        if self.terminal != "none":
            master, slave = os.openpty()
            self.outputs[master] = STDERR if theirs else STDOUT
            # While we hold this end, a command that closes its own is not hung up.
            self.slave.append(slave)
            if not theirs:
                self.stdin.append(os.dup(master))
                theirs.extend(os.dup(slave) for _ in range(3))
                self.set_up_terminal(slave)
        for fd in self.stdin + list(self.outputs):
            os.set_blocking(fd, False)

    def set_up_terminal(self, slave: int) -> None:
        import termios

        modes = termios.tcgetattr(slave)
        if self.terminal == "lines":
            # Nobody types here, so the bytes of stdin and of the output must pass unchanged.
            modes[0] &= ~(termios.ICRNL | termios.IXON)
            modes[1] &= ~termios.OPOST
            modes[3] &= ~(termios.ECHO | termios.ISIG)
        elif sys.platform == "linux":
            modes[0] |= 0x4000  # IUTF8, for which Python has no name
        termios.tcsetattr(slave, termios.TCSANOW, modes)
        self.resize(self.size)

    def resize(self, size: "List[str]") -> None:
        import termios

        for fd in self.slave:
            fcntl.ioctl(fd, termios.TIOCSWINSZ, b"".join(int(n).to_bytes(2, sys.byteorder) for n in size + ["0"] * 2))

    def launch(self, start: "Start") -> str:
        """Enters the directory and starts the program. Returns the message that tells how that went."""
        given = {name: value for name, _, value in (pair.partition(b"=") for pair in self.variables)}
        if self.extend_path and b"PATH" in given and login_environment.get(b"PATH"):
            given[b"PATH"] += b":" + login_environment[b"PATH"]
        env = {**login_environment, **given}
        for directory in [self.directory] if self.required else [self.directory, b"/tmp", b"/"]:
            try:
                os.chdir(directory if directory[:1] == b"/" else home + b"/" + directory)
                env[b"PWD"] = directory if directory[:1] == b"/" else os.getcwdb()
                break
            except OSError:
                self.moved = 1
        else:
            return "failed directory"
        try:
            self.pid = execute(self.argv[0], self.argv, env, start)
            return "started %d %d" % (self.pid, self.moved)
        except OSError as error:
            return self.failure(error)

    def failure(self, error: Exception) -> str:
        code = getattr(error, "errno", None)
        text = os.strerror(code) if code else "Python says: %s" % error
        return "failed %s %d %s" % (errno.errorcode.get(code or 0, "EIO"), self.moved, text)

    def spawn(self, theirs: "List[int]") -> bool:
        """Returns False where Python (before 3.8) or the C library cannot start a session with posix_spawn."""
        try:
            actions = [(os.POSIX_SPAWN_DUP2, fd, to) for to, fd in enumerate(theirs)]
            spawn = os.posix_spawn
            self.announce(self.launch(lambda *args: spawn(*args, file_actions=actions, setsid=True, setsigdef=IGNORED)))
            return True
        except (AttributeError, NotImplementedError):
            return False
        finally:
            # A helper that waits must not keep a file system from being unmounted.
            os.chdir("/")

    def fork(self, theirs: "List[int]") -> None:
        """The child writes how it is doing to a pipe, which its exec closes. The last line there counts."""
        reader, writer = os.pipe()
        self.report.append(reader)
        theirs.append(writer)
        self.pid = os.fork()
        if self.pid:
            return

        def become(path: bytes, argv: "List[bytes]", env: "Dict[bytes, bytes]") -> int:
            os.write(writer, b"\nstarted %d %d" % (os.getpid(), self.moved))
            os.execve(path, argv, env)

        try:
            os.setsid()
            for fd in self.slave:
                import termios

                fcntl.ioctl(fd, termios.TIOCSCTTY, 0)
            for to, fd in enumerate(theirs[:3]):
                os.dup2(fd, to)
            # If the launch hangs, these copies would keep the other commands' pipes from ending.
            for command in commands.values():
                close_all(command.descriptors())
            for signum in IGNORED:
                signal.signal(signum, signal.SIG_DFL)
            os.write(writer, b"\n" + self.launch(become).encode())
        finally:
            os._exit(126)

    def read_report(self, fd: int) -> None:
        data = os.read(fd, 4096)
        self.reported += data
        if not data:
            close_all(self.report)
            self.announce(self.reported.decode().split("\n")[-1] or "failed ENOEXEC")

    def announce(self, message: str) -> None:
        failed = message.startswith("failed")
        self.say(message, patient=self.input_ended and not failed)
        self.press_end_of_file()
        if failed:
            self.forget()
        elif self.lifeline:
            # Should we be killed, the kernel kills the command before it can take its closed stdin for an end.
            # Either end of the lifeline sets that off. They lie on both sides of the command's other descriptors,
            # because kernels differ in the order in which they close them.
            low, high = self.lifeline
            self.lifeline = [low, fcntl.fcntl(high, fcntl.F_DUPFD_CLOEXEC, max(self.descriptors()))]
            os.close(high)
            for fd in self.lifeline:
                fcntl.fcntl(fd, fcntl.F_SETOWN, -self.pid)
                fcntl.fcntl(fd, fcntl.F_SETSIG, signal.SIGKILL)
                fcntl.fcntl(fd, fcntl.F_SETFL, os.O_ASYNC)

    # Running

    def obey(self, order: str, *words: str) -> None:
        if order == "end":
            self.input_ended = True
            self.press_end_of_file()
        elif order == "credit":
            self.credit += int(words[0])
        elif order == "resize":
            self.resize(list(words))
        elif order == "signal":
            self.say("answer " + self.signal(words[0], words[2] == "session"))
        elif order == "census":
            self.say("answer " + ("delivered" if self.members() else "gone"))
        elif order == "release" and words[0] == "ended":
            self.forget()
        elif order == "release":
            self.let_go()
        elif order == "drop":
            self.drop()

    def press_end_of_file(self) -> None:
        """A terminal's end of file ends only one read, so it is pressed again with every beat."""
        if self.input_ended and self.terminal in ("lines", "keys") and not self.input:
            self.input += END_OF_FILE_KEY

    def add_watches(self, watches: "Watches") -> None:
        for fd in self.report:
            watches[fd] = select.POLLIN, self.read_report
            return
        for fd in self.stdin:
            # With nothing to write, poll still tells when the last reader has gone.
            watches[fd] = select.POLLOUT if self.input else 0, self.write_input
        if self.dropped or self.credit > 0 and len(launcher.outbox) < READ_SIZE:
            for fd in self.outputs:
                watches[fd] = select.POLLIN, self.read_output

    def feed(self, data: memoryview) -> None:
        count = 0
        for fd in [] if self.input else self.stdin:
            try:
                count = os.write(fd, data)
            except OSError:
                pass  # `write_input` will find out why.
        self.note_fed(count)
        if self.stdin:
            self.input += data[count:]

    def note_fed(self, count: int) -> None:
        self.fed += count
        if self.fed < WINDOW // 4:
            return
        self.say("fed %d" % self.fed)
        self.fed = 0
        # For much input, larger pipes save most of the switching between processes. Only Linux has them.
        for fd in self.stdin + [0] if sys.platform == "linux" else []:
            try:
                fcntl.fcntl(fd, F_SETPIPE_SZ, WINDOW)
            except OSError:
                pass

    def write_input(self, fd: int) -> None:
        try:
            count = os.write(fd, self.input) if self.input else 0
        except BlockingIOError:
            if not self.exited or self.has_writers():
                return
            count = 0
        except OSError:
            count = 0
        del self.input[:count]
        self.note_fed(count)
        if not count:
            close_all(self.stdin)
            self.input.clear()
            self.say("unread", patient=True)

    def read_output(self, fd: int) -> None:
        try:
            data = os.read(fd, READ_SIZE)
        except BlockingIOError:
            return
        except OSError:
            data = b""  # EIO is how a terminal ends.
        if not data:
            os.close(fd)
            del self.outputs[fd]
        elif not self.dropped:
            self.credit -= len(data)
            launcher.send(self.outputs[fd], self.number, data)

    def has_writers(self) -> bool:
        poller = select.poll()
        for fd in self.outputs:
            poller.register(fd, 0)
        return len(poller.poll(0)) < len(self.outputs)

    def settle(self) -> None:
        """Takes whatever step has become due."""
        if self.input_ended and not self.input and self.terminal in ("none", "controlling"):
            close_all(self.stdin)
        if self.report:
            return
        pid, status = (0, 0) if self.exited else self.worker.wait() if self.worker else os.waitpid(self.pid, os.WNOHANG)
        if pid:
            self.exited = True
            close_all(self.slave)
            self.say("killed " + signal_name(status & 127) if status & 127 else "exited %d" % (status >> 8), True)
        if self.exited and not self.outputs:
            if not self.done:
                self.say("done")
            self.done = True
            # After a signal the launcher has yet to see to the rest of the session. Once it has let go, stdin stays
            # open for any reader that could not be killed, since closing it would pass for the end of the input.
            if (self.outlive or not self.stdin) if self.dropped else not self.signalled:
                self.forget()

    # Ending

    def members(self) -> "Set[int]":
        """The processes of the command's session."""
        # A new process can get the leader's pid only once nothing is left of the session.
        if not self.pid or self.exited and hit(self.pid, 0) != "gone":
            return set()
        has_proc = os.access("/proc/self", os.F_OK)
        found = set()
        for pid in [int(name) for name in os.listdir("/proc") if name.isdigit()] if has_proc else range(2, 100000):
            try:
                if os.getsid(pid) == self.pid:
                    found.add(pid)
            except OSError:
                pass
        return found

    def signal(self, name: str, whole_session: bool) -> str:
        late = self.exited
        if late and not self.signalled and not self.has_writers():
            return "gone"
        signum = int(name) if name.isdigit() else getattr(signal, "SIG" + name, -1)
        if self.imp and not late:
            answer = self.signal_imp(signum)
        elif signum == signal.SIGKILL:
            answer = self.kill_session()
        else:
            others = self.members() if whole_session or late else set()
            answer = hit(-self.pid, signum) if others or not late else "gone"
            for pid in others if whole_session else ():
                try:
                    if os.getpgid(pid) != self.pid:
                        os.kill(pid, signum)
                except OSError:
                    pass
        self.signalled = self.signalled or signum != 0
        return "late" if late else answer

    def signal_imp(self, signum: int) -> str:
        """An IMP without a `kill` command forwards signals itself, and takes USR1 for KILL (Flux RFC 15)."""
        if self.run_imp_kill(signum):
            return "delivered"
        if signum != signal.SIGKILL:
            return hit(self.pid, signum)
        # USR1 kills only its child, while TERM and ALRM go to the child's group. It ends with that child,
        # so it is stopped until it has all three.
        answer = hit(self.pid, signal.SIGSTOP)
        for each in signal.SIGTERM, signal.SIGALRM, signal.SIGUSR1, signal.SIGCONT:
            hit(self.pid, each)
        return answer

    def run_imp_kill(self, signum: int) -> bool:
        pipe: "List[int]" = []
        try:
            pipe += os.pipe()
            child = os.fork()
            if not child:
                try:
                    silence()
                    os.dup2(pipe[1], 2)
                    os.execv(self.imp, [self.imp, b"kill", b"%d" % signum, b"%d" % self.pid])
                finally:
                    os._exit(1)
            os.close(pipe.pop())
            said = b"".join(iter(lambda: os.read(pipe[0], 4096), b""))
            if os.waitpid(child, 0)[1] == 0:
                return True
            self.say("imp " + said.split(b"\n")[0][:500].decode(errors="replace"))
        except OSError:
            pass
        finally:
            close_all(pipe)
        return False

    def kill_session(self) -> str:
        """Stops all before it kills any, so that none sees another's death as the end of a pipe."""
        answer = "gone" if self.exited else hit(-self.pid, signal.SIGSTOP)
        killed: "Set[int]" = set()
        # A process finishes its fork before it stops, but not before it dies. So only a search after the kill is sure.
        for _ in range(5):
            stopped = self.stop_members(killed)
            # Children first: when a parent dies, the kernel wakes the stopped groups that it leaves behind.
            for pid in sorted(stopped - {self.pid}, reverse=True) + ([] if self.exited else [-self.pid, self.pid]):
                hit(pid, signal.SIGKILL)
            if not stopped:
                break
            killed |= stopped
        return answer

    def stop_members(self, but: "Set[int]") -> "Set[int]":
        stopped: "Set[int]" = set()
        for _ in range(10):
            found = self.members() - but - stopped
            if not found:
                break
            for pid in found:
                hit(pid, signal.SIGSTOP)
            stopped |= found
        return stopped

    def let_go(self) -> None:
        """The launcher will hear no more, and send no more of stdin."""
        self.dropped = True
        self.input_ended = self.outlive or self.input_ended and not self.input
        self.input.clear()

    def drop(self) -> None:
        """The launcher has gone, or has given up on this command."""
        if self.dropped:
            return
        self.let_go()
        if self.outlive or not self.pid:
            return
        if self.imp and not self.exited:
            self.signal_imp(signal.SIGKILL)
            sleep(1)
        if not self.exited or self.signalled or self.has_writers():
            self.kill_session()
        close_all(list(self.outputs))
        self.outputs.clear()

    def forget(self) -> None:
        for fd in self.lifeline:
            fcntl.fcntl(fd, fcntl.F_SETFL, 0)
        close_all(self.descriptors())
        del commands[self.number]
        if self.pid and not self.exited:
            os.waitpid(self.pid, 0)


def silence() -> None:
    """Lets go of the session's streams."""
    null = os.open("/dev/null", os.O_RDWR)
    for fd in range(3):
        os.dup2(null, fd)
    os.close(null)


class Launcher:
    """The other end of the session."""

    def __init__(self) -> None:
        self.buffer = memoryview(bytearray(READ_SIZE))
        # What has come of the current frame, less any stdin, and how many more bytes it has.
        self.frame = bytearray()
        self.missing = 0
        self.outbox = bytearray()
        self.present = True
        # When the outbox has to be written, and when the next beat is.
        self.due = self.next_beat = 0.0

    def send(self, kind: int, number: int, data: bytes, patient: bool = False) -> None:
        """A patient frame waits a moment for others, so that a short command's whole story takes one packet."""
        if not patient or not self.outbox:
            self.due = monotonic() + PATIENCE if patient else 0
        self.outbox += MARK + bytes([kind]) + number.to_bytes(4, "big") + len(data).to_bytes(4, "big") + data + MARK

    def keep_time(self) -> float:
        """Does what is due, and returns how many seconds there are until the next such thing."""
        now = monotonic()
        if now >= self.next_beat:
            # Beats keep sshd's ChannelTimeout away, and show the launcher that we are not stuck.
            self.next_beat = now + (1 if commands else 2)
            if self.present and not self.outbox:
                self.send(TEXT, 0, b"beat")
            for command in commands.values():
                command.press_end_of_file()
        if self.outbox and now >= self.due:
            self.due = 0
            self.write()
        return min(self.due if self.outbox and self.due else self.next_beat, self.next_beat) - now

    def read(self) -> None:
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
            elif data and number in commands:
                commands[number].feed(data)
            if not self.missing:
                if frame[3] == TEXT:
                    self.receive(number, bytes(frame[12:]))
                frame.clear()

    def receive(self, number: int, order: bytes) -> None:
        if order.startswith(b"run "):
            commands[number] = Command(number, order)
            commands[number].start()
        elif number in commands:
            commands[number].obey(*order.decode().split())
        elif order.startswith((b"signal", b"census")):
            self.send(TEXT, number, b"answer gone")

    def write(self) -> None:
        try:
            del self.outbox[: os.write(1, self.outbox)]
        except BlockingIOError:
            pass
        except OSError:
            self.lose()

    def lose(self) -> None:
        self.present = False
        for command in list(commands.values()):
            command.drop()
        self.outbox.clear()
        silence()


def serve() -> None:
    wakeups, waker = os.pipe()
    for fd in waker, 1:
        os.set_blocking(fd, False)
    signal.set_wakeup_fd(waker)
    for signum in signal.SIGCHLD, signal.SIGALRM:
        signal.signal(signum, lambda *_: None)
    # A command takes 6 descriptors at most while it runs, and 4 more while it starts.
    launcher.send(TEXT, 0, b"ready %d %d" % (os.getpid(), (os.sysconf("SC_OPEN_MAX") - 16) // 7))
    while launcher.present or commands:
        wait = launcher.keep_time()
        watches: "Watches" = {}
        for command in commands.values():
            command.add_watches(watches)
        poller = select.poll()
        for fd in watches:
            poller.register(fd, watches[fd][0])
        for fd in [wakeups, 0] if launcher.present else [wakeups]:
            poller.register(fd, select.POLLIN)
        if launcher.outbox and not launcher.due:
            poller.register(1, select.POLLOUT)
        ready = dict(poller.poll(wait * 1000 if launcher.present or commands else 0))
        for fd in ready:
            if fd in watches:
                watches[fd][1](fd)
        # Ends come before orders, so that a signal is not taken to have reached a command that had ended.
        alarmed = wakeups in ready and signal.SIGALRM in os.read(wakeups, 4096)
        settle_all()
        if alarmed:
            launcher.lose()
        elif 0 in ready:
            launcher.read()
        settle_all()


def settle_all() -> None:
    for command in list(commands.values()):
        command.settle()


def main() -> None:
    # Python sets LC_CTYPE for itself in some locales. Our last argument is "=VALUE" if the login had set it.
    login_environment.pop(b"LC_CTYPE", None)
    if sys.argv[-1]:
        login_environment[b"LC_CTYPE"] = sys.argv[-1][1:].encode(errors="surrogateescape")
    for signum in IGNORED:
        signal.signal(signum, signal.SIG_IGN)
    os.chdir("/")
    try:
        # What kills sudo's session must spare us. Straight under sshd we lead a session already.
        if os.getpgrp() != os.getpid():
            os.setsid()
        with open("/proc/self/comm", "wb") as name:
            name.write(b"fx-helper")
    except OSError:
        pass
    try:
        serve()
    except BaseException:
        for command in list(commands.values()):
            command.drop()
        raise
    os._exit(0)


launcher = Launcher()
home = login_environment.get(b"PWD") or os.getcwdb()
main()
