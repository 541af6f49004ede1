"""Runs one broker of Flux, and leaves nothing of it behind.

Its first argument is the number of seconds without a beat after which the broker is ended. The others are for
`flux start`.

PMI needs one two-way descriptor, so this joins a socket to stdin and stdout. Before that, it prints a line with the
broker's socket, this Python and the user. All that the broker prints goes to stderr.

A NUL on stdin means that Flux is up. Every rank but 0 then listens for the beat. At the first it prints `detached` and
goes on in the background, so that the launcher can log out.

The end of stdin means that the launcher wants Flux to stop, or has gone. It is passed on to the broker, whose first
program on rank 0 waits for it, so Flux shuts down in its own order. A signal ends the broker at once.
"""
import json
import os
import pwd
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import List

    from beat import BEAT_SECONDS, LAST_WORD, pass_on_beats, publish_beats
    from logout import cost_of_logout

# Rank 0 waits a little longer, so that the others have gone when the launcher sees it go.
SHUTDOWN_SECONDS, LONGER_ON_RANK_0 = 6, 1
ENDING_SIGNALS = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGQUIT)


class Attendant:
    def __init__(self, folder: str, silence: float, arguments: "List[str]", on_detach: int) -> None:
        self.socket, self.silence, self.on_detach = folder + "/local", silence, on_detach
        self.is_rank_0 = os.environ["PMI_RANK"] == "0"
        self.stopping = threading.Event()
        self.has_heard_beat = False
        self.seconds_left = float("inf")
        self.pmi, theirs = socket.socketpair()
        self.log, log = os.pipe()
        details = {"socket": self.socket, "python": sys.executable, "user": user_name()}
        write_all(1, (json.dumps(details) + "\n").encode())
        places = ["-Srundir=" + folder, "-Sstatedir=" + folder, "-Slocal-uri=local://" + self.socket]
        self.broker = subprocess.Popen(
            ["flux", "start"] + places + arguments,
            env=dict(os.environ, PMI_FD=str(theirs.fileno())),
            pass_fds=[theirs.fileno()],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        theirs.close()
        os.close(log)
        self.sources = {0: self.on_order, self.pmi.fileno(): self.on_request, self.log: self.on_log}

    def attend(self, signals: int) -> None:
        self.sources[signals] = self.on_signals
        while self.broker.poll() is None and self.seconds_left > 0:
            before = time.monotonic()
            ready = select.select(list(self.sources), [], [], min(self.seconds_left, BEAT_SECONDS))[0]
            # While this host stood still, its broker could pass nothing on.
            self.seconds_left -= min(time.monotonic() - before, 2 * BEAT_SECONDS)
            for source in ready:
                if source in self.sources:
                    data = read_some(source)
                    (self.sources[source] if data else self.sources.pop(source))(data)

    def end(self) -> int:
        kill_session(self.broker.pid)
        status = self.broker.wait()
        os.set_blocking(self.log, False)
        self.on_log(read_some(self.log))
        return status if status >= 0 else 128 - status

    def on_request(self, data: bytes) -> None:
        write_all(1, data)

    def on_log(self, data: bytes) -> None:
        write_all(2, data)

    def on_signals(self, data: bytes) -> None:
        if set(data) - {signal.SIGCHLD}:
            self.stop(0)

    def on_order(self, data: bytes) -> None:
        write_all(self.pmi.fileno(), data.rstrip(b"\0"))
        if not data:
            self.stop(SHUTDOWN_SECONDS + self.is_rank_0 * LONGER_ON_RANK_0)
        elif data.endswith(b"\0") and self.is_rank_0:
            publish_beats(self.socket, self.stopping)
        elif data.endswith(b"\0"):
            beats, pipe = os.pipe()
            self.sources[beats], self.seconds_left = self.on_beats, self.silence
            pass_on_beats(self.socket, pipe)

    def on_beats(self, data: bytes) -> None:
        if LAST_WORD in data:
            self.stop(SHUTDOWN_SECONDS)
        if self.stopping.is_set():
            return
        self.seconds_left = self.silence
        if not self.has_heard_beat:
            self.has_heard_beat = True
            self.detach()

    def stop(self, seconds: float) -> None:
        self.seconds_left = min(self.seconds_left, seconds)
        if not self.stopping.is_set() and self.broker.stdin:
            self.stopping.set()
            self.pmi.shutdown(socket.SHUT_WR)
            self.broker.stdin.close()

    def detach(self) -> None:
        cost = cost_of_logout()
        if cost:
            return self.on_log(b"the login stays open, since %s\n" % cost)
        os.setsid()
        write_all(1, b"detached\n")
        self.sources.pop(0, None)
        null = os.open(os.devnull, os.O_RDWR)
        for stream in range(3):
            os.dup2(null, stream)
        write_all(self.on_detach, b".")


def read_some(source: int) -> bytes:
    try:
        return os.read(source, 65536)
    except OSError:
        return b""


def write_all(target: int, data: bytes) -> None:
    try:
        while data:
            data = data[os.write(target, data):]
    except OSError:
        pass


def kill_session(leader: int) -> None:
    """What a broker starts has a process group of its own."""
    for pid in [leader] + [int(name) for name in os.listdir("/proc") if name.isdigit()]:
        try:
            if os.getsid(pid) == leader:
                os.kill(pid, signal.SIGKILL)
        except OSError:
            pass


def user_name() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return str(os.getuid())


def run(folder: str, signals: int, on_detach: int) -> int:
    attendant = Attendant(folder, float(sys.argv[1]), sys.argv[2:], on_detach)
    try:
        attendant.attend(signals)
    finally:
        status = attendant.end()
    return status


def main() -> int:
    signals, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake)
    for number in ENDING_SIGNALS + (signal.SIGCHLD,):
        signal.signal(number, lambda *_: None)
    # A socket's path has room for about 100 bytes.
    folder = tempfile.mkdtemp(prefix="flux-start-", dir="/tmp" if len(tempfile.gettempdir()) > 50 else None)
    has_detached = False
    try:
        # The launcher waits for this process, so the work is done by a child, which can stay without it.
        detached, on_detach = os.pipe()
        child = os.fork()
        if not child:
            return run(folder, signals, on_detach)
        os.close(on_detach)
        has_detached = bool(os.read(detached, 1))
        status = 0 if has_detached else os.waitpid(child, 0)[1]
        return os.WEXITSTATUS(status) if os.WIFEXITED(status) else 128 + os.WTERMSIG(status)
    finally:
        # Both do this, in case the child is killed.
        if not has_detached:
            shutil.rmtree(folder, ignore_errors=True)


try:
    sys.exit(main())
except OSError as error:
    sys.exit(str(error))
