"""Morph, average, compare, register and interpolate images by optimal transport.

The examples in the docstrings use `ft` and two images `a` and `b`, which are made like this:

>>> import numpy as np, fem_transport as ft
>>> rows, columns = np.indices((9, 9))
>>> a, b = (np.exp(-((rows - 4) ** 2 + (columns - c) ** 2) / 4) for c in (3, 5))
>>> ft.geodesic(a, b, steps=2).at(0.5).shape
(9, 9)

Warnings go through the module `warnings`. Notes, which say what was done on the user's behalf, go
to the logger "fem_transport".
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from fem_transport._errors import InputError, SolverError
from fem_transport._fem.installation import refuse_mixed_builds as _refuse_mixed_builds
from fem_transport._fem.parallel.launcher import choose_network as _choose_network
from fem_transport._options.parameters import Parameters
from fem_transport._version import VERSION as __version__

if _TYPE_CHECKING:
    from fem_transport import terms
    from fem_transport._io.inputs import read_image
    from fem_transport._model.solution import Energy
    from fem_transport._results.barycentre import Barycentre
    from fem_transport._results.geodesic import Geodesic
    from fem_transport._results.load import load
    from fem_transport._results.registration import Registration
    from fem_transport._tasks.calls import barycenter, barycentre, distances, geodesic
    from fem_transport._tasks.interpolate.call import interpolate
    from fem_transport._tasks.register.call import register
    from fem_transport.terms import Step

_refuse_mixed_builds()
_choose_network()

__all__ = [
    "Barycentre",
    "Energy",
    "Geodesic",
    "InputError",
    "Parameters",
    "Registration",
    "SolverError",
    "Step",
    "__version__",
    "barycenter",
    "barycentre",
    "distances",
    "geodesic",
    "interpolate",
    "load",
    "read_image",
    "register",
    "terms",
]

# These names load on first use, so that the command can limit BLAS threads before NumPy starts
# them.
_HOMES = {
    "Barycentre": "_results.barycentre",
    "Energy": "_model.solution",
    "Geodesic": "_results.geodesic",
    "Registration": "_results.registration",
    "Step": "terms",
    "barycenter": "_tasks.calls",
    "barycentre": "_tasks.calls",
    "distances": "_tasks.calls",
    "geodesic": "_tasks.calls",
    "interpolate": "_tasks.interpolate.call",
    "load": "_results.load",
    "read_image": "_io.inputs",
    "register": "_tasks.register.call",
}


def __getattr__(name: str) -> object:
    if name == "terms":
        return _import_module(f"{__name__}.terms")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
