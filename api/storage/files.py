"""Write files whole or not at all, whatever becomes of the disk or the process."""

import os
import stat
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from choicezoo.data.errors import DataError

NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
OPEN_FILES = Path("/proc/self/fd")
ATTEMPTS = 20
PAUSE = 0.1  # seconds


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Put a new file in the place of any old one, once it is whole. It keeps the old one's permissions."""
    write_together({Path(path): content})


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Do the same for several files. None is replaced until all are whole."""
    with ExitStack() as stack:
        replacements = [stack.enter_context(_staged(path, content)) for path, content in contents.items()]
        for put_in_place in replacements:
            put_in_place()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make other processes that lock this folder wait, where the system and the file system can."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


@contextmanager
def _staged(path: Path, content: bytes) -> Iterator[Callable[[], None]]:
    """Write the content beside `path`, and give the function that puts it there."""
    path = path.expanduser().resolve()
    if path.is_dir():
        raise DataError(f"{str(path)!r} is a folder. Name a file in it.")
    path.parent.mkdir(parents=True, exist_ok=True)
    old = path.stat() if path.exists() else None
    mode = 0o600 if old else 0o666  # private until it has the old permissions; a new file follows the umask
    part = path.with_name(f".{uuid4().hex}.part")
    unnamed = _open_unnamed(path.parent, mode)
    try:
        with os.fdopen(os.open(part, NEW_FILE, mode) if unnamed is None else unnamed, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

            def put_in_place() -> None:
                if unnamed is not None:
                    os.link(f"{OPEN_FILES}/{unnamed}", part, src_dir_fd=unnamed, follow_symlinks=True)
                file.close()
                if old:
                    _take_permissions(part, old)
                _replace(part, path)

            yield put_in_place
    finally:
        part.unlink(missing_ok=True)


def _replace(part: Path, path: Path) -> None:
    """Windows refuses while any program has the old file open, as a virus scanner does for a moment after a write."""
    for left in reversed(range(ATTEMPTS)):
        try:
            part.replace(path)
            return
        except PermissionError as error:
            if not left:
                raise PermissionError(
                    f"Cannot replace {str(path)!r}: it is protected, or another program has it open. It is unchanged."
                ) from error
            time.sleep(PAUSE)


def _open_unnamed(folder: Path, mode: int) -> int | None:
    """Open a file that has no name yet, so that a kill leaves nothing behind. Only Linux has them."""
    if not hasattr(os, "O_TMPFILE") or not OPEN_FILES.is_dir():
        return None
    try:
        return os.open(folder, os.O_TMPFILE | os.O_WRONLY, mode)
    except OSError:  # not on this file system
        return None


def _take_permissions(path: Path, old: os.stat_result) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        with suppress(OSError):  # only an administrator may give a file away
            os.chown(path, old.st_uid, -1)
        with suppress(OSError):
            os.chown(path, -1, old.st_gid)
        if path.stat().st_gid != old.st_gid:
            mode &= ~stat.S_IRWXG  # what one group could do is not for another
    with suppress(PermissionError):  # some file systems have no permissions to set
        path.chmod(mode)
