"""Runs one broker of Flux, and leaves nothing of it behind. Its arguments are those of `flux start`.

PMI needs one two-way descriptor, so this joins a socket to stdin and stdout. Before that, it prints a line with the
broker's socket, this Python and the user. All that the broker prints goes to stderr.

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
import time
from typing import List

SHUTDOWN_SECONDS = 30
ENDING_SIGNALS = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGQUIT)


def attend(broker: "subprocess.Popen[bytes]", pmi: socket.socket, signals: int) -> None:
    sources, deadline = [0, pmi.fileno(), signals], None
    while broker.poll() is None:
        ready = select.select(sources, [], [], deadline and max(0, deadline - time.monotonic()))[0]
        if not ready or signals in ready and set(os.read(signals, 64)) - {signal.SIGCHLD}:
            return
        for source in set(ready) - {signals}:
            try:
                data = os.read(source, 65536)
                rest = data
                while rest:
                    rest = rest[os.write(1 if source else pmi.fileno(), rest):]
            except OSError:
                data = b""
            if not data:
                sources.remove(source)
            if not data and source == 0 and broker.stdin:
                pmi.shutdown(socket.SHUT_WR)
                broker.stdin.close()
                deadline = time.monotonic() + SHUTDOWN_SECONDS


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


def run(folder: str, arguments: List[str], signals: int) -> int:
    ours, theirs = socket.socketpair()
    details = {"socket": folder + "/local", "python": sys.executable, "user": user_name()}
    os.write(1, (json.dumps(details) + "\n").encode())
    places = ["-Srundir=" + folder, "-Sstatedir=" + folder, "-Slocal-uri=local://" + folder + "/local"]
    broker = subprocess.Popen(
        ["flux", "start"] + places + arguments,
        env=dict(os.environ, PMI_FD=str(theirs.fileno())),
        pass_fds=[theirs.fileno()],
        stdin=subprocess.PIPE,
        stdout=2,
        start_new_session=True,
    )
    theirs.close()
    try:
        attend(broker, ours, signals)
    finally:
        kill_session(broker.pid)
    status = broker.wait()
    return status if status >= 0 else 128 - status


def main() -> int:
    signals, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake)
    for number in ENDING_SIGNALS + (signal.SIGCHLD,):
        signal.signal(number, lambda *_: None)
    # A socket's path has room for about 100 bytes.
    folder = tempfile.mkdtemp(prefix="flux-start-", dir="/tmp" if len(tempfile.gettempdir()) > 50 else None)
    try:
        return run(folder, sys.argv[1:], signals)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


try:
    sys.exit(main())
except OSError as error:
    sys.exit(str(error))
