"""Lets the helper run the agent without starting Python: in a fork of its own, which then waits for the next copy."""
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    import os
    import signal
    from typing import Any, List, Optional, Tuple

    from talk import talk

# These are Linux's, and elsewhere there is no worker.
SOL_SOCKET = SCM_RIGHTS = 1
MSG_DONTWAIT = 0x40


class Worker:
    idle: "Optional[Worker]" = None

    def __init__(self) -> None:
        from _socket import socketpair

        inherited = [int(name) for name in os.listdir("/proc/self/fd")]
        self.channel, theirs = socketpair()
        self.pid = os.fork()
        if self.pid:
            theirs.close()
            return
        try:
            # What an exec would have done.
            os.setsid()
            signal.set_wakeup_fd(-1)
            for fd in inherited + [self.channel.fileno()]:
                if fd > 2 and fd != theirs.fileno():
                    os.closerange(fd, fd + 1)
            while serve_once(theirs):
                pass
            os._exit(0)
        finally:
            os._exit(3)

    def give(self, words: "List[bytes]", streams: "List[int]") -> "Worker":
        rights = b"".join(fd.to_bytes(4, sys.byteorder) for fd in streams)
        self.channel.sendmsg([b"\0".join(words)], [(SOL_SOCKET, SCM_RIGHTS, rights)])
        return self

    def wait(self) -> "Tuple[int, int]":
        """As waitpid with WNOHANG, for which a copy that has ended well counts as an exit."""
        try:
            if self.channel.recv(1, MSG_DONTWAIT):
                if Worker.idle:
                    Worker.idle.dismiss()
                Worker.idle = self
                return self.pid, 0
        except OSError:
            pass
        return os.waitpid(self.pid, os.WNOHANG)

    def dismiss(self) -> None:
        self.channel.close()
        os.kill(self.pid, signal.SIGKILL)
        os.waitpid(self.pid, 0)


def serve_once(channel: "Any") -> bool:
    """Returns False once the helper has gone, or a copy has been cut short."""
    message, rights, _, _ = channel.recvmsg(8192, 64)
    if not message:
        return False
    for to in range(3):
        fd = int.from_bytes(rights[0][2][4 * to:4 * to + 4], sys.byteorder)
        os.dup2(fd, to)
        os.close(fd)
    directory, *words = message.split(b"\0")
    if not talk(directory, *words):
        return False
    # The helper looks for this when the output ends.
    channel.send(b".")
    null = os.open("/dev/null", os.O_RDWR)
    for to in range(3):
        os.dup2(null, to)
    os.close(null)
    os.chdir("/")
    return True


def start(directory: bytes, words: "List[bytes]", streams: "List[int]") -> Worker:
    """The helper calls this."""
    if sys.platform != "linux":
        raise NotImplementedError
    worker, Worker.idle = Worker.idle, None
    if worker:
        try:
            return worker.give([directory] + words, streams)
        except OSError:
            worker.dismiss()
    return Worker().give([directory] + words, streams)
