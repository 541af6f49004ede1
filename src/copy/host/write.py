"""The steps with which the agent changes the host. The launcher has decided which to take, and in what order."""
import errno
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    import os
    import signal
    from typing import Any, Callable, Dict, Iterator, Set, Tuple, Union

    from read import pieces
    from talk import DIRECTORY, ENDING_SIGNALS, FILE, PIECE, Check, Failure
    from talk import answer, orders, state, steps, tidying, unsynced

ACL = "system.posix_acl_access"
# Up to this many files and directories are synced one by one, which spares a busy file system.
FEW = 16
NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL
AS_IT_IS = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
REFUSED = errno.EPERM, errno.EACCES, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL

# By number, the files that wait to be renamed: their directory, temporary name, name, mode and time.
staged: "Dict[bytes, Tuple[bytes, bytes, bytes, int, bytes]]" = {}
# Directories and names to remove at the end.
leftovers: "Set[Tuple[bytes, bytes]]" = set()
# Directories that may be made writable, and the modes of those that have been.
openable: "Set[bytes]" = set()
opened: "Dict[bytes, int]" = {}
entered: "Dict[bytes, int]" = {}


def leave() -> None:
    while entered:
        os.close(entered.popitem()[1])


def enter(folder: bytes) -> int:
    """The launcher has resolved every link, so one that is met here has been put in the way since."""
    if folder not in entered:
        leave()
        is_linux = sys.platform == "linux"
        flags = os.O_DIRECTORY | os.O_PATH if is_linux else os.O_DIRECTORY
        fd = os.open(b"/" if is_linux else folder + b"/", flags)
        for depth, name in enumerate(folder.split(b"/")[1:] if is_linux else []):
            # Only the kernel can follow /proc/PID/root.
            follows = depth < 3 and folder.startswith(b"/proc/")
            above, fd = fd, os.open(name, flags if follows else flags | os.O_NOFOLLOW, dir_fd=fd)
            os.close(above)
        entered[folder] = fd
    return entered[folder]


def change(folder: bytes, call: "Callable[[int], Any]") -> "Any":
    """Calls with the directory's descriptor. Another host that shares a read-only one may close it at any time."""
    for _ in range(100 if folder in openable else 0):
        try:
            return call(enter(folder))
        except PermissionError as error:
            if error.errno != errno.EACCES:
                raise
            open_directory(folder)
    return call(enter(folder))


def note_unsynced(folder: bytes, name: bytes) -> None:
    unsynced.setdefault(folder, set()).add(name)


def temporary_in(folder: bytes, ending: bytes = b"") -> bytes:
    name = b"%s.%s%s" % (state.temporary_name, state.number, ending)
    leftovers.add((folder, name))
    return name


def move(folder: bytes, temporary: bytes, name: bytes) -> None:
    change(folder, lambda at: os.rename(temporary, name, src_dir_fd=at, dst_dir_fd=at))
    leftovers.remove((folder, temporary))
    note_unsynced(folder, b".")


def remove(folder: bytes, temporary: bytes) -> None:
    try:
        change(folder, lambda at: os.unlink(temporary, dir_fd=at))
    except OSError:
        pass
    leftovers.discard((folder, temporary))


def write_all(fd: int, data: bytes) -> None:
    count = os.write(fd, data)
    while count < len(data):
        count += os.write(fd, data[count:])


# Owners, modes and times


def set_owner(file: "Union[int, bytes]", uid: int, gid: int) -> None:
    status = os.stat(file)
    try:
        if uid not in (-1, status.st_uid) or gid not in (-1, status.st_gid):
            os.chown(file, uid, gid)
    except PermissionError:
        raise Failure("its owner cannot be kept or set; use --sudo")


def check_closed(actual: int, mode: int) -> None:
    if actual & ~mode & 0o66:
        raise Failure("its file system would give it mode %o, which is more open than %o" % (actual & 0o7777, mode))


def set_mode(file: "Union[int, bytes]", mode: int) -> None:
    """Some file systems refuse to change a mode, and some only seem to."""
    if os.stat(file).st_mode & 0o7777 == mode:
        return
    try:
        os.chmod(file, mode)
    except OSError as error:
        if error.errno not in REFUSED:
            raise
    actual = os.stat(file).st_mode
    # Another host may have just opened a directory for its owner.
    if (actual ^ mode) & (0o7077 if actual >> 12 == DIRECTORY else 0o7777):
        check_closed(actual, mode)
        answer(b"mode %s %o" % (state.number, actual & 0o7777))


def set_time(file: "Union[int, bytes]", nanoseconds: bytes) -> None:
    if nanoseconds != b"-":
        os.utime(file, ns=(int(nanoseconds),) * 2)


def with_mode(acl: bytes, mode: int) -> bytes:
    """An ACL holds the mode too, in its entries for the owner, the mask and others."""
    rules = bytearray(acl)
    for at in range(4, len(rules), 8):
        shift = {1: 6, 16: 3, 32: 0}.get(rules[at])
        if shift is not None:
            rules[at + 2] = mode >> shift & 7
    return bytes(rules)


def keep_attributes(path: bytes, fd: int, mode: int) -> None:
    """Gives a new file the ACL and the labels of the one that it will replace."""
    try:
        names = os.listxattr(path, follow_symlinks=False)
    except (AttributeError, OSError):
        names = []
    try:
        # The directory's default ACL would let in some whom the old file kept out.
        os.removexattr(fd, ACL)
    except (AttributeError, OSError):
        pass
    # The ACL comes last, since it may take away our right to write the others.
    for name in sorted(names, key=lambda name: name == ACL):
        # These vouch for the old contents.
        if name not in ("security.capability", "security.ima", "security.evm"):
            try:
                value = os.getxattr(path, name, follow_symlinks=False)
                os.setxattr(fd, name, with_mode(value, mode) if name == ACL else value)
            except OSError:
                if name.startswith("system."):
                    raise


# The steps


def make_directory(mode: bytes, uid: bytes, gid: bytes, path: bytes) -> None:
    folder, _, name = path.rpartition(b"/")
    at, bits, is_given = enter(folder), int(mode, 8), (uid, gid) != (b"-1", b"-1")
    note_unsynced(folder, b".")
    try:
        change(folder, lambda at: os.mkdir(name, 0o700 if is_given else bits, dir_fd=at))
    except FileExistsError:
        # Another host shares this file system.
        enter(path)
        return
    try:
        status = os.lstat(name, dir_fd=at)
        # A default ACL may have narrowed it.
        if is_given or status.st_mode & 0o1777 != bits:
            fd = os.open(name, AS_IT_IS | os.O_DIRECTORY, dir_fd=at)
            set_owner(fd, int(uid), int(gid))
            set_mode(fd, bits | status.st_mode & 0o2000)
            os.close(fd)
    except BaseException:
        # A second run would take it for one that had always been there.
        os.rmdir(name, dir_fd=at)
        raise
    note_unsynced(path, b".")


def adjust(mode: bytes, uid: bytes, gid: bytes, nanoseconds: bytes, path: bytes) -> None:
    folder, _, name = path.rpartition(b"/")
    try:
        file: "Union[int, bytes]" = os.open(name, AS_IT_IS, dir_fd=enter(folder))
    except PermissionError:
        file = path
    set_owner(file, int(uid), int(gid))
    if mode != b"-":
        # A refusal for another's file is no quirk of the file system.
        if os.stat(file).st_uid != os.geteuid():
            os.chmod(file, int(mode, 8))
        set_mode(file, int(mode, 8))
    set_time(file, nanoseconds)
    if isinstance(file, int):
        os.close(file)
    note_unsynced(folder, name)


def open_directory(path: bytes) -> None:
    openable.add(path)
    mode = os.stat(path).st_mode & 0o7777
    if mode & 0o300 != 0o300 and not os.access(path, os.W_OK | os.X_OK):
        os.chmod(path, mode | 0o700)
        opened[path] = mode


def close_directories() -> None:
    openable.clear()
    for path in sorted(opened, reverse=True):
        os.chmod(path, opened.pop(path))
        note_unsynced(path, b".")


def supply_from_orders(size: int) -> "Iterator[bytes]":
    while size:
        data = orders.read1(min(size, PIECE))
        if not data:
            raise Failure("it did not arrive whole")
        size -= len(data)
        yield data


# Where a file's bytes come from, by the first of its flags.
suppliers: "Dict[bytes, Callable[[int], Iterator[bytes]]]" = {b"-": supply_from_orders}


def receive(fd: int, size: int, flags: bytes) -> None:
    check, is_sparse = Check(), b"s" in flags
    for data in suppliers[flags[:1]](size):
        check.update(data)
        if is_sparse and data == bytes(len(data)):
            os.lseek(fd, len(data), 1)
        else:
            write_all(fd, data)
    if is_sparse:
        os.ftruncate(fd, size)
    if orders.readline() != check.text() + b"\n":
        raise Failure("what arrived does not have the source's sum")


def put(size: bytes, flags: bytes, mode: bytes, uid: bytes, gid: bytes, nanoseconds: bytes, path: bytes) -> None:
    folder, _, name = path.rpartition(b"/")
    temporary, bits = temporary_in(folder), int(mode, 8)
    has_owner = uid != b"-1" or gid != b"-1"
    first = 0o600 if has_owner or bits & 0o6000 else bits
    fd = change(folder, lambda at: os.open(temporary, NEW_FILE, first, dir_fd=at))
    if has_owner:
        set_owner(fd, int(uid), int(gid))
    # The mode is set first, to fail before any byte lies open. But others must not write into a setuid program.
    if bits & 0o6000:
        check_closed(os.fstat(fd).st_mode, bits)
        receive(fd, int(size), flags)
    if b"k" in flags:
        keep_attributes(path, fd, bits)
    set_mode(fd, bits)
    if not bits & 0o6000:
        receive(fd, int(size), flags)
    set_time(fd, nanoseconds)
    os.close(fd)
    staged[state.number] = folder, temporary, name, bits, nanoseconds
    note_unsynced(folder, temporary)


def copy_contents(reader: int, writer: int) -> None:
    length = os.fstat(reader).st_size
    for fd in reader, writer:
        os.lseek(fd, 0, 0)
    for data in pieces(reader, length):
        write_all(writer, data)
    os.ftruncate(writer, length)
    sync_file(writer)


def have_same_contents(at: int, *names: bytes) -> bool:
    one, other = (os.open(name, AS_IT_IS, dir_fd=at) for name in names)
    size = os.fstat(one).st_size
    same = size == os.fstat(other).st_size and all(data == os.read(other, len(data)) for data in pieces(one, size))
    os.close(one)
    os.close(other)
    return same


def back_up(path: bytes) -> None:
    folder, _, name = path.rpartition(b"/")
    at, spare = enter(folder), temporary_in(folder, b".old")
    try:
        change(folder, lambda at: os.link(name, spare, src_dir_fd=at, dst_dir_fd=at, follow_symlinks=False))
    except OSError:
        # It is a mount point, or its file system has no hard links.
        reader, writer = os.open(name, AS_IT_IS, dir_fd=at), os.open(spare, NEW_FILE, 0o600, dir_fd=at)
        status = os.fstat(reader)
        copy_contents(reader, writer)
        set_owner(writer, status.st_uid, status.st_gid)
        keep_attributes(path, writer, status.st_mode)
        set_mode(writer, status.st_mode & 0o7777)
        set_time(writer, b"%d" % status.st_mtime_ns)
        os.close(reader)
        os.close(writer)
    # Another host that shares the file may have replaced it already, and made the true backup.
    new = staged.get(state.number)
    if os.lstat(spare, dir_fd=at).st_mode >> 12 == FILE and not (new and have_same_contents(at, spare, new[1])):
        move(folder, spare, name + b"~")
    # A rename does nothing if both names are of one file.
    remove(folder, spare)


def overwrite(folder: bytes, temporary: bytes, name: bytes, mode: int, nanoseconds: bytes) -> None:
    """A mount point cannot be replaced. If writing into it fails, the old contents go back into the room they had."""
    at, spare = enter(folder), temporary_in(folder, b".old")
    new, target = os.open(temporary, AS_IT_IS, dir_fd=at), os.open(name, os.O_RDWR | os.O_NOFOLLOW, dir_fd=at)
    old = os.open(spare, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=at)
    copy_contents(target, old)
    note_unsynced(folder, b".")
    sync()
    signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)
    before, wanted = os.fstat(target), os.fstat(new)
    set_mode(target, before.st_mode & mode)
    set_owner(target, wanted.st_uid, wanted.st_gid)
    try:
        copy_contents(new, target)
    except OSError:
        try:
            copy_contents(old, target)
        except OSError:
            leftovers.remove((folder, spare))
            raise Failure("it is half written; the old contents are beside it, in " + spare.decode())
        raise
    set_mode(target, mode)
    set_time(target, nanoseconds)
    sync_file(target)
    for fd in new, old, target:
        os.close(fd)
    remove(folder, spare)
    remove(folder, temporary)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)


def rename() -> None:
    file = staged.pop(state.number)
    try:
        move(*file[:3])
    except OSError as error:
        if error.errno != errno.EBUSY:
            raise
        overwrite(*file)


def link(uid: bytes, gid: bytes, target: bytes, path: bytes) -> None:
    folder, _, name = path.rpartition(b"/")
    at, temporary = enter(folder), temporary_in(folder, b".link")
    change(folder, lambda at: os.symlink(target, temporary, dir_fd=at))
    if uid != b"-1" or gid != b"-1":
        os.chown(temporary, int(uid), int(gid), dir_fd=at, follow_symlinks=False)
    move(folder, temporary, name)


# Syncing


def sync_file(fd: int) -> None:
    try:
        os.fsync(fd)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EROFS, errno.ENOSYS, errno.EOPNOTSUPP):
            raise


def sync_file_system(fd: int, device: int) -> bool:
    """Returns False where that cannot be done, or means nothing, as for FUSE."""
    try:
        import ctypes

        with open("/proc/self/mountinfo", "rb") as mounts:
            mark = b" %d:%d " % (os.major(device), os.minor(device))
            if any(mark in line and b" - fuse" in line for line in mounts):
                return False
        syncfs = ctypes.CDLL(None, use_errno=True).syncfs
    except (AttributeError, ImportError, OSError):
        return False
    if syncfs(fd) != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return True


def sync() -> None:
    are_many = sum(map(len, unsynced.values())) > FEW
    is_done: "Dict[int, bool]" = {}
    while unsynced:
        folder, names = unsynced.popitem()
        for name in names:
            try:
                fd = os.open(folder + b"/" + name, AS_IT_IS)
            except PermissionError:
                os.sync()
                return unsynced.clear()
            except OSError as error:
                # It has been renamed, or another host has put a link in its place.
                if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
                    continue
                raise
            device = os.fstat(fd).st_dev
            if device not in is_done:
                is_done[device] = are_many and sync_file_system(fd, device)
            if not is_done[device]:
                sync_file(fd)
            os.close(fd)
            if is_done[device]:
                break


def tidy() -> None:
    for leftover in list(leftovers):
        remove(*leftover)
    staged.clear()
    leave()
    close_directories()


tidying.append(tidy)
steps.update({b"mkdir": make_directory, b"adjust": adjust, b"open": open_directory, b"close": close_directories})
steps.update({b"put": put, b"backup": back_up, b"rename": rename, b"link": link, b"sync": sync})
