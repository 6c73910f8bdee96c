"""Geodesics, distances and barycentres of images: optimal transport with source and viscosity.

>>> import fem_transport as ft
>>> path = ft.geodesic("a.png", "b.png", steps=8, delta=0.1, gamma=0.01)
>>> path.distance, path.at(0.5)
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from fem_transport._version import VERSION as __version__

if _TYPE_CHECKING:
    from fem_transport._api.calls import barycentre, distances, geodesic
    from fem_transport._inputs import read_image
    from fem_transport._results.barycentre import Barycentre
    from fem_transport._results.geodesic import Geodesic
    from fem_transport._results.load import load

__all__ = [
    "Barycentre",
    "Geodesic",
    "__version__",
    "barycentre",
    "distances",
    "geodesic",
    "load",
    "read_image",
]

# Loaded on first use, so that the command can limit BLAS threads before NumPy starts them.
_HOMES = {
    "Barycentre": "_results.barycentre",
    "Geodesic": "_results.geodesic",
    "barycentre": "_api.calls",
    "distances": "_api.calls",
    "geodesic": "_api.calls",
    "load": "_results.load",
    "read_image": "_inputs",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
