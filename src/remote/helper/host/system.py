"""What all parts of the helper need of the system."""
# `os`, `signal` and `typing` would double the time that Python takes to start.
TYPE_CHECKING = False
if TYPE_CHECKING:
    import os as os
    import signal as signal
    from typing import Iterable, Optional
else:
    import _signal as signal
    import posix as os

# An admin's `pkill python3` must not take the helper. ALRM is how a second login says that the launcher has gone.
IGNORED = [getattr(signal, "SIG" + name) for name in "HUP INT QUIT TERM USR1 USR2 PIPE XFSZ".split()]


def close_all(fds: "Iterable[Optional[int]]") -> None:
    """None stands for one that is not open. No command's descriptor is 0, since we always have a stdin."""
    for fd in filter(None, fds):
        os.close(fd)


def silence() -> None:
    """Lets go of our stdin, stdout and stderr."""
    null = os.open("/dev/null", os.O_RDWR)
    for fd in range(3):
        os.dup2(null, fd)
    os.close(null)
