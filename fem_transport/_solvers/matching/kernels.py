"""The integrands of a matching in UFL, and the compiled loop around them."""

import ctypes
import functools
from collections.abc import Callable
from pathlib import Path

import basix.ufl
import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_transport._fem.compiler import LANES
from fem_transport._fem.compiler.cache import library
from fem_transport._fem.compiler.vectorise import kernel_source, source_identity
from fem_transport._model.calculus import entries

type Loss = Callable[[Expr], Expr]

_INCLUDES = (LANES, *sorted(Path(__file__).parent.glob("*.[ch]")))
# Quadratic splines have no bias towards whole pixels. In a volume they cost too much.
_TAPS = {2: 3, 3: 2}


def width_for(channels: int) -> int:
    """Return the floats of a pixel: its features and its visibility, padded to a power of two."""
    return 1 << channels.bit_length()


@functools.cache
def loop(dimension: int, channels: int, loss: Loss) -> ctypes.CDLL:
    """Return the library with `assemble` of loop.c. It is compiled, or loaded from the cache."""
    forms = {
        "loss": _at_a_point(dimension, channels, lambda state, _: _loss(state, loss)),
        "strain": _at_a_point(dimension, dimension**2 + 1, _strain),
    }
    macros = {"DIM": dimension, "CHANNELS": channels, "WIDTH": width_for(channels)}
    macros["TAPS"] = _TAPS[dimension]
    head = "".join(f"#define {name} {value}\n" for name, value in macros.items())

    def source() -> str:
        kernels = "".join(kernel_source(form, name) for name, form in forms.items())
        return f'{head}#include "lanes.h"\n{kernels}#include "loop.c"\n'

    key = "".join([head, source_identity(), *(form.signature() for form in forms.values())])
    return library("matching", key, source, _INCLUDES, ("-O2",))


def _loss(state: Expr, loss: Loss) -> list[Expr]:
    """Return the similarity's loss, and its derivatives by the squared differences of the
    features.
    """
    squares = ufl.variable(state)
    return [loss(squares), *entries(ufl.diff(loss(squares), squares))]


def _strain(state: Expr, constants: Expr) -> list[Expr]:
    """Return the energy of the gradient B of the displacement, its elastic part, and the stress.

    The two images are seen through I − B/2 and I + B/2. A turn from one to the other makes B skew,
    so the linear law leaves turns of any size free. A penalty keeps both views from folding.
    """
    d, stiffness = round((len(state) - 1) ** 0.5), state[len(state) - 1]
    lame_lambda, spin, least, penalty = constants
    B = ufl.variable(ufl.as_matrix([[state[d * i + a] for a in range(d)] for i in range(d)]))
    elastic = lame_lambda / 2 * ufl.tr(B) ** 2 + ufl.inner(ufl.sym(B), ufl.sym(B))
    elastic += spin * ufl.inner(ufl.skew(B), ufl.skew(B))
    energy, stress = stiffness * elastic, stiffness * ufl.diff(elastic, B)
    for half in (-0.5, 0.5):
        F = ufl.Identity(d) + half * B
        lack = (least - ufl.det(F) + abs(least - ufl.det(F))) / 2
        energy += penalty * lack * lack
        stress -= 2 * half * penalty * lack * ufl.cofac(F)
    return [energy, elastic, *entries(stress)]


def _at_a_point(d: int, inputs: int, outputs: Callable[[Expr, Expr], list[Expr]]) -> ufl.Form:
    """Return a form with one quadrature point, whose kernel maps a vector and constants to
    `outputs`.
    """
    cell = "quadrilateral" if d == 2 else "hexahedron"
    # Fixed numbers keep the form's signature the same from one process to the next.
    mesh = ufl.Mesh(basix.ufl.element("Q", cell, 1, shape=(d,)), ufl_id=0)

    def vectors(size: int) -> ufl.FunctionSpace:
        return ufl.FunctionSpace(mesh, basix.ufl.element("DG", cell, 0, shape=(size,)))

    values = outputs(ufl.Coefficient(vectors(inputs)), ufl.Constant(mesh, (4,), count=0))
    rule = {"quadrature_points": np.full((1, d), 0.5), "quadrature_weights": np.ones(1)}
    dx = ufl.Measure("dx", mesh, metadata={"quadrature_rule": "custom", **rule})
    return ufl.dot(ufl.as_vector(values), ufl.TestFunction(vectors(len(values)))) * dx
