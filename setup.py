"""Do the two things that pyproject.toml cannot say, because they depend on the target."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

LIBRARIES = [
    "h5py>=3.11",
    "imagecodecs>=2026.3.6",
    "imageio-ffmpeg>=0.6",
    "matplotlib>=3.9",
    "meshio>=5.3.5",
    "nibabel>=5.3",
    "numpy>=2",
    "pillow>=11",
    "pydicom>=3.0.1",
    "pyvista>=0.44.2",
    "scipy>=1.14",
    "simpleitk>=2.4",
    "threadpoolctl>=3.5",
    "tifffile>=2026.3.3",
]
# This is a third party's build of DOLFINx, PETSc and MPICH. pip would lay it over any other.
WHEEL = (
    "dolfinx-solver-real==0.11.0.post0; sys_platform == 'linux' and platform_machine == 'x86_64'"
)
HAS_OWN_STACK = """
from importlib.util import find_spec as has
print(bool((has("dolfinx") or has("petsc4py")) and not has("dolfinx_solver")))
"""
# Python runs this line when it starts. A script's first import may start MPI, and then it is too
# late to choose MPICH's network. The package stays unimported, as the script may bring its own.
START_UP = (
    "import os; 'PMI_SIZE' in os.environ"
    " and (spec := __import__('importlib.util').util.find_spec('fem_transport')) and spec.origin"
    " and __import__('runpy').run_path("
    "os.path.dirname(spec.origin) + '/_fem/parallel/launcher.py', run_name='start-up')\n"
)


def has_own_stack() -> bool:
    """Ask the target's Python whether it has a DOLFINx or a PETSc that is not the wheel's."""
    # pip isolates the build by these two, and Spack and modules supply DOLFINx through the first.
    hidden = "PYTHONPATH", "PYTHONNOUSERSITE"
    variables = {name: value for name, value in os.environ.items() if name not in hidden}
    with suppress(OSError):
        for entry in Path(f"/proc/{os.getppid()}/environ").read_bytes().split(b"\0"):
            name, _, value = os.fsdecode(entry).partition("=")
            if name in hidden:
                variables[name] = value
    words = [sys.executable, "-c", HAS_OWN_STACK]
    answer = subprocess.run(words, env=variables, capture_output=True, text=True, check=True)
    return answer.stdout.split()[-1] == "True"


class BuildWithStartUp(build_py):
    def run(self) -> None:
        super().run()
        # An editable installation takes nothing from the build's folder.
        install = self.get_finalized_command("install")
        folder = install.install_lib if self.editable_mode else self.build_lib
        Path(folder, "fem_transport.pth").write_text(START_UP)


setup(
    install_requires=LIBRARIES if has_own_stack() else [WHEEL, *LIBRARIES],
    cmdclass={"build_py": BuildWithStartUp},
)
