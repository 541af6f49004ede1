"""The helper: it runs and watches all the commands of one login, over one SSH session.

../source.ts joins the files of this folder into one program, and sends that to the system's Python, 3.6 or later.
"""
import select
import sys
from posix import environ as login_environment
from time import monotonic, time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from command import Command, Watches, commands
    from frames import TEXT, Channel, Launcher
    from launch import Order
    from system import IGNORED, os, signal

# Seconds. sshd counts whole ones, so this is safe for a ChannelTimeout of 3.
BEAT = 1.5


def on_order(number: int, order: bytes) -> None:
    if order.startswith(b"run "):
        commands[number] = Command(Channel(launcher, number), Order(order))
        commands[number].start()
    elif number in commands:
        commands[number].obey(*order.decode().split())
    elif order.startswith((b"signal", b"any-left")):
        launcher.send(TEXT, number, b"answer gone")


def on_input(number: int, data: memoryview) -> None:
    if number in commands:
        commands[number].input.feed(data)


def advance_all() -> None:
    for command in list(commands.values()):
        command.advance()


def drop_all() -> None:
    for command in list(commands.values()):
        command.drop()


def beat() -> None:
    """Beats keep sshd's ChannelTimeout away, and show the launcher that we are not stuck."""
    if launcher.present and not launcher.outbox:
        launcher.send(TEXT, 0, b"beat")
    for command in commands.values():
        command.input.press_end_of_file()


def handle_events(wakeups: int, seconds: float) -> None:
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
    ready = dict(poller.poll(seconds * 1000 if launcher.present or commands else 0))
    for fd in ready:
        if fd in watches:
            watches[fd][1](fd)
    alarmed = wakeups in ready and signal.SIGALRM in os.read(wakeups, 4096)
    # Ends come before orders, so that a signal is not taken to have reached a command that had ended.
    advance_all()
    if alarmed:
        launcher.lose()
    elif 0 in ready:
        launcher.read(on_order, on_input)
    advance_all()


def serve() -> None:
    wakeups, waker = os.pipe()
    for fd in waker, 1:
        os.set_blocking(fd, False)
    signal.set_wakeup_fd(waker)
    for signum in signal.SIGCHLD, signal.SIGALRM:
        signal.signal(signum, lambda *_: None)
    # A command takes 6 descriptors at most while it runs, and 4 more while it starts.
    launcher.send(TEXT, 0, b"ready %d %d" % (os.getpid(), (os.sysconf("SC_OPEN_MAX") - 16) // 7))
    next_beat = monotonic() + BEAT
    while launcher.present or commands:
        now = monotonic()
        if now >= next_beat:
            # By the clock of the day, so that the hosts beat together, and the launcher wakes once for all of them.
            next_beat = now + BEAT - time() % BEAT
            beat()
        if launcher.outbox and now >= launcher.due:
            launcher.write()
        until = min(launcher.due, next_beat) if launcher.outbox and launcher.due else next_beat
        handle_events(wakeups, until - now)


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
        drop_all()
        raise
    os._exit(0)


launcher = Launcher(on_loss=drop_all)
main()
