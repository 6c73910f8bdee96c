"""Build C sources into shared libraries, and keep them.

There are no locks. A process builds what it does not find, and publishes it by renaming: a killed
build leaves nothing in the way, and nodes need not share the cache. A library's file is named

    NAME-KEY-COMPILER-CHECKSUM-UNIQUE.so

The checksum is tested before loading, as a truncated library can kill the loader. The last part
keeps a file from ever being replaced, which on NFS kills the processes that have it loaded.
"""

import contextlib
import ctypes
import functools
import hashlib
import os
import platform
import secrets
import shlex
import signal
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from fem_transport._atomic import replacing
from fem_transport._errors import SolverError, note

# Without -ffast-math, sums keep their order. The first two flags let the compiler drop the
# products with zeros that FFCx's tables are full of.
_FLAGS = (
    "-fno-signed-zeros -ffinite-math-only -fno-trapping-math -fno-math-errno -ffp-contract=fast "
    "-fno-strict-aliasing -O1 -fexpensive-optimizations -fpeel-loops -fPIC -shared -w"
)
_NATIVE = {"x86_64": "-march=native", "aarch64": "-mcpu=native"}
_STOPS = signal.SIGINT, signal.SIGTERM

_loaded: dict[str, ctypes.CDLL] = {}


def cache_folder() -> Path:
    """Return $FEM_TRANSPORT_CACHE, or else a folder in the user's cache."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("FEM_TRANSPORT_CACHE") or Path(home, "fem-transport")).absolute()


def library(
    name: str,
    key: str,
    source: Callable[[], str],
    includes: Sequence[Path] = (),
    flags: Sequence[str] = (),
) -> ctypes.CDLL:
    """Load the library that `key` identifies, calling `source` only if it has to be built.

    `includes` are the files that the source includes, by their base names. `flags` follow the
    usual flags of the compiler.
    """
    compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
    tuning = os.environ.get("FEM_TRANSPORT_CFLAGS", _NATIVE.get(platform.machine(), ""))
    flags = [*compiler[1:], *shlex.split(f"{_FLAGS} {tuning}"), *flags]
    processor = _processor() if any(flag.endswith("native") for flag in flags) else ""
    parts = [key, *(file.read_text() for file in includes), platform.machine(), processor, *flags]
    family = f"{name}-{_digest(repr(parts).encode())}"
    stem = f"{family}-{_digest(compiler[0].encode())[:6]}"
    if stem not in _loaded:
        # From a read-only cache, take what any compiler has built: the node may have none.
        kept = _load_kept(stem if _writable(cache_folder()) else family)
        _loaded[stem] = kept or _build(stem, source, [compiler[0], *flags], includes)
    return _loaded[stem]


def call(compiled: ctypes.CDLL, name: str, *arguments: object) -> int:
    """Call a function that takes int64_t, double and pointers. Arrays must be contiguous."""

    def passed(value: Any) -> object:
        if isinstance(value, ctypes.Structure):
            return ctypes.byref(value)
        if isinstance(value, int | float):
            return ctypes.c_int64(value) if isinstance(value, int) else ctypes.c_double(value)
        assert value is None or value.flags.c_contiguous
        return None if value is None else value.ctypes

    return int(getattr(compiled, name)(*map(passed, arguments)))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


@functools.cache
def _processor(cpuinfo: str = "/proc/cpuinfo") -> str:
    """Describe this node's processor, because nodes that share a cache may differ.

    If the system does not describe it, the node's name keeps its kernels apart from others'.
    """
    with contextlib.suppress(OSError), open(cpuinfo) as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        words = ["sysctl", "-n", "machdep.cpu.brand_string"]  # macOS answers this.
        if brand := subprocess.run(words, capture_output=True, text=True, check=True).stdout:
            return brand
    return platform.node()


def _load_kept(stem: str) -> ctypes.CDLL | None:
    """Load an undamaged library from the cache, if there is one."""
    try:
        paths = sorted(cache_folder().glob(f"{stem}-*-*.so"))
    except OSError:
        return None
    for path in paths:
        with contextlib.suppress(OSError):
            if _digest(path.read_bytes()) == path.name.split("-")[-2]:
                return ctypes.CDLL(str(path))
            path.unlink()
    return None


def _build(
    stem: str, source: Callable[[], str], command: list[str], includes: Sequence[Path]
) -> ctypes.CDLL:
    """Build in a private folder, so that a read-only or full cache does not stop the run."""
    _announce(cache_folder())
    with tempfile.TemporaryDirectory(prefix="fem-transport-", ignore_cleanup_errors=True) as folder:
        code, built = Path(folder, "source.c"), Path(folder, f"{stem}.so")
        code.write_text(source())
        searched = dict.fromkeys(f"-I{file.parent}" for file in includes)
        _compile([*command, *searched, str(code), "-o", str(built), "-lm"])
        if kept := _load_kept(stem):  # Another process was quicker.
            return kept
        with contextlib.suppress(OSError):
            return ctypes.CDLL(str(_publish(stem, built.read_bytes())))
        try:
            return ctypes.CDLL(str(built))
        except OSError as error:
            raise SolverError(
                f"The compiled kernels do not load ({error}). Name a folder that can be written, "
                "and may hold programs, in the variable FEM_TRANSPORT_CACHE."
            ) from None


@functools.cache
def _announce(folder: Path) -> None:
    """Say once why the run is slow to start, however many libraries it builds."""
    if _writable(folder):
        note(f"Compiling kernels. This happens once; they are kept in {folder}")
    else:
        note(
            f"Compiling kernels for this run alone, as {folder} cannot be written. To keep them, "
            "name another folder in the variable FEM_TRANSPORT_CACHE."
        )


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _compile(words: list[str]) -> None:
    """Run the compiler, which finishes even if the job is told to stop.

    Slurm and Ctrl-C signal every process of a job. The ranks then agree to stop at their next
    checkpoint, and need their kernels to get there.
    """
    status, message = _run_shielded(words)
    if any(status in (-number, 128 + number) for number in _STOPS):
        status, message = _run_shielded(words)  # A wrapper script has lifted the shield.
    if status:
        raise SolverError(f"The C compiler {words[0]!r} failed: {message[-2000:]}")


def _run_shielded(words: list[str]) -> tuple[int, str]:
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)  # The child inherits this.
    try:
        child = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    except OSError as error:
        raise SolverError(
            f"The kernels need a C compiler, and {words[0]!r} did not start ({error.strerror})."
            " Install GCC or Clang, or name one in the variable CC."
        ) from None
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
    with child:
        message = child.communicate()[0]
    return child.returncode, message


def _publish(stem: str, content: bytes) -> Path:
    path = cache_folder() / f"{stem}-{_digest(content)}-{secrets.token_hex(4)}.so"
    with replacing(path) as scratch:
        scratch.write_bytes(content)
    return path
