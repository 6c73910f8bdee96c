"""Keep two runs from writing one output at the same time.

The lock is a POSIX record lock on a hidden file beside the output. Cluster file systems share those
between machines, whereas GPFS keeps an `flock` to one. The operating system releases the lock when
the process ends, however that happens.
The empty file that a killed run leaves means nothing, and the next run removes it.
"""

import errno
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

# A record lock belongs to the whole process, so this table keeps its threads apart. It has the
# thread that holds each output of each process, as a forked child inherits no locks.
_holders: dict[tuple[Path, int], int] = {}


@contextmanager
def locked(output: str | os.PathLike[str], advice: str = "") -> Iterator[None]:
    """Hold an output during the block, or refuse if another run does. Blocks may be nested."""
    path = Path(os.path.realpath(output))
    key, thread = (path, os.getpid()), threading.get_ident()
    advice = advice or "Wait for it to end, or choose another output."
    refusal = InputError(f"Another run is writing {output}. {advice}")
    with ExitStack() as stack:
        if _holders.get(key) != thread:
            if _holders.setdefault(key, thread) != thread:
                raise refusal
            stack.callback(_holders.pop, key)
            for file in _lock_files(path):
                try:
                    stack.enter_context(_holding(file))
                    break
                except BlockingIOError:
                    raise refusal from None
                except OSError:
                    continue  # The folder is read-only, or its file system has no locks.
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
                fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):  # POSIX allows either.
                    raise BlockingIOError from None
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
