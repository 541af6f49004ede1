"""How a command is started. Each of the three ways ends in a message for the launcher: "started" or "failed"."""
import errno
from posix import environ as login_environment

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Dict, List, Optional

    from session import Session
    from streams import Terminal
    from system import IGNORED, close_all, os, signal

    Start = Callable[[bytes, List[bytes], Dict[bytes, bytes]], int]

home = login_environment.get(b"PWD") or os.getcwdb()
# The names of each program of our own that has been loaded, by its source.
programs: "Dict[bytes, Dict[str, Any]]" = {}


class Order:
    """The order to run a command, as ../order.ts writes it."""

    def __init__(self, text: bytes) -> None:
        head, self.directory, self.imp, *rest = text.split(b"\0")
        _, count, *words = head.decode().split()
        self.directory_required, self.extend_path, self.no_input, self.outlive = (word == "1" for word in words[:4])
        self.terminal = words[4:]
        self.argv, self.variables = rest[: int(count)], rest[int(count):]


def from_home(directory: bytes) -> bytes:
    return directory if directory[:1] == b"/" else home + b"/" + directory


def execute(argv: "List[bytes]", env: "Dict[bytes, bytes]", start: "Start") -> int:
    """Finds and starts a program as execvp(3) does, but by the PATH of `env`."""
    program = argv[0]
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


class Launch:
    def __init__(self, order: Order, session: "Session") -> None:
        self.order, self.session = order, session
        # The host lacks the directory.
        self.moved = False
        # The pipe from a forked child, and what has come of it.
        self.report: "Optional[int]" = None
        self.reported = b""

    def hand_to_worker(self, streams: "List[int]") -> "Optional[str]":
        """`sh -c SCRIPT flux-exec-program ARG...` would start Python on FLUX_EXEC_PROGRAM, whose worker is faster."""
        order = self.order
        if order.argv[3:4] != [b"flux-exec-program"]:
            return None
        try:
            source = next(pair[18:] for pair in order.variables if pair.startswith(b"FLUX_EXEC_PROGRAM="))
            if source not in programs:
                exec(source, programs.setdefault(source, {}))
            self.session.worker = programs[source]["start"](from_home(order.directory), order.argv[4:], streams)
            return self.started(self.session.worker.pid)
        except Exception:
            return None

    def spawn(self, streams: "List[int]") -> "Optional[str]":
        """Returns None where Python (before 3.8) or the C library cannot start a session with posix_spawn."""
        try:
            actions = [(os.POSIX_SPAWN_DUP2, fd, to) for to, fd in enumerate(streams)]
            return self.run(lambda *args: os.posix_spawn(*args, file_actions=actions, setsid=True, setsigdef=IGNORED))
        except (AttributeError, NotImplementedError):
            return None
        finally:
            # A helper that waits must not keep a file system from being unmounted.
            os.chdir("/")

    def fork(self, streams: "List[int]", terminal: "Terminal", inherited: "Callable[[], List[int]]") -> None:
        """The child writes how it is doing to a pipe, which its exec closes. `read_report` gives the message."""

        def become(path: bytes, argv: "List[bytes]", env: "Dict[bytes, bytes]") -> int:
            os.write(writer, b"\n" + self.started(os.getpid()).encode())
            os.execve(path, argv, env)

        self.report, writer = os.pipe()
        streams.append(writer)  # The caller closes these.
        self.session.leader = os.fork()
        if self.session.leader:
            return
        try:
            os.setsid()
            terminal.control("TIOCSCTTY", 0)
            for to in range(3):
                os.dup2(streams[to], to)
            # If the launch hangs, these copies would keep the other commands' pipes from ending.
            close_all(inherited())
            for signum in IGNORED:
                signal.signal(signum, signal.SIG_DFL)
            os.write(writer, b"\n" + self.run(become).encode())
        finally:
            os._exit(126)

    def read_report(self, fd: int) -> "Optional[str]":
        """Once the pipe has ended, its last line counts."""
        data = os.read(fd, 4096)
        self.reported += data
        if data:
            return None
        os.close(fd)
        self.report = None
        return self.reported.decode().split("\n")[-1] or "failed ENOEXEC"

    def run(self, start: "Start") -> str:
        """Enters the directory and starts the program."""
        order = self.order
        given = {name: value for name, _, value in (pair.partition(b"=") for pair in order.variables)}
        if order.extend_path and b"PATH" in given and login_environment.get(b"PATH"):
            given[b"PATH"] += b":" + login_environment[b"PATH"]
        env = {**login_environment, **given}
        for directory in [order.directory] if order.directory_required else [order.directory, b"/tmp", b"/"]:
            try:
                os.chdir(from_home(directory))
                env[b"PWD"] = directory if directory[:1] == b"/" else os.getcwdb()
                break
            except OSError:
                self.moved = True
        else:
            return "failed directory"
        try:
            return self.started(execute(order.argv, env, start))
        except OSError as error:
            return self.failed(error)

    def started(self, pid: int) -> str:
        self.session.leader = pid
        return "started %d %d" % (pid, self.moved)

    def failed(self, error: Exception) -> str:
        code = getattr(error, "errno", None)
        text = os.strerror(code) if code else "Python says: %s" % error
        return "failed %s %d %s" % (errno.errorcode.get(code or 0, "EIO"), self.moved, text)
