"""Keep two runs from writing one output at the same time.

The lock is an `flock` on a hidden file beside the output, so it reaches the other machines of a
shared file system. The operating system releases it when the process ends, however that happens.
The empty file that a killed run leaves means nothing, and the next run removes it.
"""

import fcntl
import hashlib
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fem_transport._atomic import created, scratch_for
from fem_transport._errors import InputError

_held: set[tuple[Path, int]] = set()  # Each is an output, and the thread that has locked it.


@contextmanager
def locked(output: str | os.PathLike[str], advice: str = "") -> Iterator[None]:
    """Hold an output during the block, or refuse if another run does. Blocks may be nested."""
    path = Path(os.path.realpath(output))
    key = path, threading.get_ident()
    with ExitStack() as stack:
        for file in () if key in _held else _lock_files(path):
            try:
                stack.enter_context(_holding(file))
            except BlockingIOError:
                advice = advice or "Wait for it to end, or choose another output."
                raise InputError(f"Another run is writing {output}. {advice}") from None
            except OSError:
                continue  # The folder is read-only, or its file system has no locks.
            _held.add(key)
            stack.callback(_held.remove, key)
            break
        yield


def _lock_files(path: Path) -> Iterator[Path]:
    """Yield the places for the lock, best first. The last one protects only this machine."""
    if not os.path.ismount(path):  # Containers share a mounted folder, but not its parent.
        yield scratch_for(path).with_suffix(".lock")
    if os.path.isdir(path):
        yield path / ".fem-transport.lock"
    digest = hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
    yield Path(tempfile.gettempdir(), f"fem-transport-{digest}.lock")


@contextmanager
def _holding(file: Path) -> Iterator[None]:
    with created(file.parent), ExitStack() as stack:
        while True:
            descriptor = os.open(file, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW)
            stack.callback(os.close, descriptor)
            with suppress(OSError):
                os.fchmod(descriptor, 0o666)  # Other users of a shared folder need it too.
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if not isinstance(error, BlockingIOError):
                    file.unlink()
                raise
            # The run before may have removed the file between the opening and the locking.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), file.stat()):
                    break
        try:
            yield
        finally:
            with suppress(OSError):
                file.unlink()
