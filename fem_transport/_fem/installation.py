"""Refuse an installation of DOLFINx that cannot work, without loading it."""

import sys
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path

from fem_transport._errors import InputError

SUPPORTED = "0.10", "0.11"
_WHEEL = "dolfinx-solver-real"


def refuse_mixed_builds() -> None:
    """Raise an ImportError if pip has put the third party's wheel beside another DOLFINx."""
    if (wheel := _folder_of("dolfinx_solver")) is None:
        return
    if any(wheel.glob("fenics_dolfinx-*-info")):
        raise ImportError(
            f"The wheel {_WHEEL} has overwritten the DOLFINx, PETSc and MPI in {sys.prefix}, and "
            "uninstalling it does not bring them back. Delete this environment and create it "
            "again. Then install fem-transport from its source, or with 'pip install --no-deps'."
        )
    if (own := _folder_of("dolfinx")) not in (None, wheel):
        raise ImportError(
            f"The DOLFINx in {own} is mixed with the wheel {_WHEEL} in {wheel}, which has another "
            f"PETSc and MPI. Remove the wheel with 'pip uninstall {_WHEEL} mpich'."
        )


def check_dolfinx() -> None:
    """Refuse a missing DOLFINx, or one of a version that the package does not support."""
    cure = "Create the environment of fem-transport's environment.yml, which has one."
    wanted = f"fem-transport needs DOLFINx {' or '.join(SUPPORTED)}"
    if find_spec("dolfinx") is None:
        raise InputError(f"{wanted}, and {sys.executable} has none. {cure}")
    found = _dolfinx_version()
    if found and ".".join(found.split(".")[:2]) not in SUPPORTED:
        raise InputError(f"{wanted}, and this is DOLFINx {found}. {cure}")


def _dolfinx_version() -> str | None:
    """Read the version from the installer's records, since importing DOLFINx starts PETSc."""
    for name in "fenics-dolfinx", _WHEEL:
        with suppress(PackageNotFoundError):
            return version(name)
    return None


def _folder_of(package: str) -> Path | None:
    spec = PathFinder.find_spec(package)
    return Path(spec.origin).parent.parent if spec and spec.origin else None
