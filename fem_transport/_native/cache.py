"""Build C sources into shared libraries, and keep them.

There are no locks. A process builds what it does not find, in a folder of its own, and publishes
it by renaming: a killed build leaves nothing in the way, and nodes need not share the cache.
"""

import atexit
import ctypes
import functools
import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from fem_transport._errors import SolverError

# Not -ffast-math: sums keep their order. The first two flags let the compiler drop the products
# with zeros that FFCx's tables are full of.
_FLAGS = (
    "-fno-signed-zeros -ffinite-math-only -fno-trapping-math -fno-math-errno -ffp-contract=fast "
    "-fno-strict-aliasing -O1 -fexpensive-optimizations -fpeel-loops -fPIC -shared -w"
)
_NATIVE = {"x86_64": "-march=native", "aarch64": "-mcpu=native"}

compile_log = logging.getLogger("fem_transport.compile")


@functools.cache
def cache_folder() -> Path:
    """Where compiled code is kept: $FEM_TRANSPORT_CACHE, or else the user's cache folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("FEM_TRANSPORT_CACHE") or Path(home, "fem-transport"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        # Compute nodes often mount the home folder read-only.
        folder = Path(tempfile.mkdtemp(prefix="fem-transport-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def library(
    name: str, key: str, source: Callable[[], str], includes: Sequence[Path] = ()
) -> ctypes.CDLL:
    """Load the library that `key` identifies, calling `source` only if it has to be built.

    `includes` are the files that the source includes, by their base names.
    """
    key += "".join(file.read_text() for file in includes)
    digest = hashlib.sha256((key + _build_identity()).encode()).hexdigest()[:20]
    path = cache_folder() / f"{name}-{digest}.so"
    if not path.exists():
        compile_log.info("Compiling kernels. This happens once; they are kept in %s", path.parent)
        _build(source(), path, includes)
    return ctypes.CDLL(str(path))


def _compiler() -> list[str]:
    flags = os.environ.get("FEM_TRANSPORT_CFLAGS", _NATIVE.get(platform.machine(), ""))
    return shlex.split(f"{os.environ.get('CC', 'cc')} {_FLAGS} {flags}")


@functools.cache
def _build_identity() -> str:
    """All that a library depends on besides its own source. Nodes may differ in processor."""
    features = ""
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        with cpuinfo.open() as lines:
            features = next((s for s in lines if s.startswith(("flags", "Features"))), "")
    return "".join([platform.machine(), features, *_compiler()])


def _build(source: str, path: Path, includes: Sequence[Path]) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        code, built = Path(scratch, "source.c"), Path(scratch, path.name)
        code.write_text(source)
        folders = dict.fromkeys(f"-I{file.parent}" for file in includes)
        words = [*_compiler(), *folders, str(code), "-o", str(built), "-lm"]
        try:
            done = subprocess.run(words, capture_output=True, text=True, check=False)
        except OSError as error:
            raise SolverError(
                f"The kernels need a C compiler, and {words[0]!r} did not start ({error.strerror})."
                " Install GCC or Clang, or name one in the variable CC."
            ) from None
        if done.returncode:
            raise SolverError(f"The C compiler {words[0]!r} failed: {done.stderr[-2000:]}")
        with built.open("rb") as file:
            os.fsync(file.fileno())
        built.replace(path)
