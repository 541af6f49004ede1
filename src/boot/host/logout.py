"""Whether a broker can do without the login that started it."""
import os
import subprocess

LOGIND = "org.freedesktop.login1"
ASK_LOGIND = ["busctl", "get-property", LOGIND, "/org/freedesktop/login1", LOGIND + ".Manager", "KillUserProcesses"]


def is_killed_at_logout() -> bool:
    try:
        with open("/proc/self/cgroup", "rb") as groups:
            if b"/session-" not in groups.read():
                return False
    except OSError:
        return False
    try:
        return subprocess.check_output(ASK_LOGIND, stderr=subprocess.DEVNULL, timeout=10).split() != [b"b", b"false"]
    except (OSError, subprocess.SubprocessError):
        return True


def cost_of_logout() -> bytes:
    """Empty if there is none."""
    if "KRB5CCNAME" in os.environ:
        return b"its Kerberos ticket would end with it"
    return b"logind may kill what is left of it" if is_killed_at_logout() else b""
