"""The processes of a command, which leads a session of its own: how they are found, signalled and killed."""
import errno
import fcntl
import sys
from time import sleep

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, List, Optional, Set

    from system import close_all, os, signal, silence


def send_signal(target: int, signum: int) -> str:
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


class Session:
    def __init__(self, imp: bytes, say: "Callable[[str], None]") -> None:
        self.imp, self.say = imp, say
        # The launch sets these. A worker is a leader that does not exit when its command ends.
        self.leader = 0
        self.worker: "Any" = None
        # From then on, the leader's pid may become someone else's.
        self.reaped = False
        self.signalled = False

    def reap(self) -> "Optional[str]":
        """Returns the message that tells how the leader has ended, if it has."""
        pid, status = self.worker.wait() if self.worker else os.waitpid(self.leader, os.WNOHANG)
        if not pid:
            return None
        self.reaped = True
        return "killed " + signal_name(status & 127) if status & 127 else "exited %d" % (status >> 8)

    def members(self) -> "Set[int]":
        # A new process can get the leader's pid only once nothing is left of the session.
        if not self.leader or self.reaped and send_signal(self.leader, 0) != "gone":
            return set()
        has_proc = os.access("/proc/self", os.F_OK)
        found = set()
        for pid in [int(name) for name in os.listdir("/proc") if name.isdigit()] if has_proc else range(2, 100000):
            try:
                if os.getsid(pid) == self.leader:
                    found.add(pid)
            except OSError:
                pass
        return found

    def signal(self, name: str, whole_session: bool) -> str:
        signum = int(name) if name.isdigit() else getattr(signal, "SIG" + name, -1)
        if self.imp and not self.reaped:
            answer = self.signal_imp(signum)
        elif signum == signal.SIGKILL:
            answer = self.kill()
        else:
            members = self.members() if whole_session or self.reaped else set()
            answer = send_signal(-self.leader, signum) if members or not self.reaped else "gone"
            for pid in members if whole_session else ():
                try:
                    if os.getpgid(pid) != self.leader:
                        os.kill(pid, signum)
                except OSError:
                    pass
        self.signalled = self.signalled or signum != 0
        return "late" if self.reaped else answer

    def signal_imp(self, signum: int) -> str:
        """An IMP without a `kill` command forwards signals itself, and takes USR1 for KILL (Flux RFC 15)."""
        if self.run_imp_kill(signum):
            return "delivered"
        if signum != signal.SIGKILL:
            return send_signal(self.leader, signum)
        # USR1 kills only its child, while TERM and ALRM go to the child's group. It ends with that child,
        # so it is stopped until it has all three.
        answer = send_signal(self.leader, signal.SIGSTOP)
        for each in signal.SIGTERM, signal.SIGALRM, signal.SIGUSR1, signal.SIGCONT:
            send_signal(self.leader, each)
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
                    os.execv(self.imp, [self.imp, b"kill", b"%d" % signum, b"%d" % self.leader])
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

    def abandon(self) -> None:
        """Kills all that it can. Only an IMP can end its own child, so it gets a moment for that."""
        if self.imp and not self.reaped:
            self.signal_imp(signal.SIGKILL)
            sleep(1)
        self.kill()

    def kill(self) -> str:
        """Stops all before it kills any, so that none sees another's death as the end of a pipe."""
        answer = "gone" if self.reaped else send_signal(-self.leader, signal.SIGSTOP)
        last = [] if self.reaped else [-self.leader, self.leader]
        killed: "Set[int]" = set()
        # A process finishes its fork before it stops, but not before it dies. So only a search after the kill is sure.
        for _ in range(5):
            stopped = self.stop_members(killed)
            # Children first: when a parent dies, the kernel wakes the stopped groups that it leaves behind.
            for pid in sorted(stopped - {self.leader}, reverse=True) + last:
                send_signal(pid, signal.SIGKILL)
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
                send_signal(pid, signal.SIGSTOP)
            stopped |= found
        return stopped


class DeadMansSwitch:
    """Should we be killed, Linux kills the command's group before it can take its closed stdin for an end.

    The closing of either end of a pipe sets that off. They lie on both sides of the command's other descriptors,
    because kernels differ in the order in which they close them.
    """

    def __init__(self) -> None:
        self.ends: "List[int]" = []

    def open(self) -> None:
        if sys.platform == "linux":
            self.ends += os.pipe()

    def arm(self, group: int, highest_fd: int) -> None:
        if not self.ends:
            return
        self.ends.append(fcntl.fcntl(self.ends[1], fcntl.F_DUPFD_CLOEXEC, highest_fd))
        os.close(self.ends.pop(1))
        for fd in self.ends:
            fcntl.fcntl(fd, fcntl.F_SETOWN, -group)
            fcntl.fcntl(fd, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(fd, fcntl.F_SETFL, os.O_ASYNC)

    def disarm(self) -> None:
        for fd in self.ends:
            fcntl.fcntl(fd, fcntl.F_SETFL, 0)
