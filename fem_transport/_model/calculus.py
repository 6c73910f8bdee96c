"""Differentiate terms that may be neither smooth nor convex."""

import functools
from collections.abc import Callable

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal


def entries(tensor: Expr) -> list[Expr]:
    """List a tensor's entries in row-major order."""
    return [tensor[index] if index else tensor for index in np.ndindex(tensor.ufl_shape)]


def slopes(density: Expr, variable: Expr) -> list[Expr]:
    """Differentiate by each entry of a variable. Where that fails, as for √(u·u), give zero."""
    return _where_finite(density, entries(ufl.diff(density, variable)))


def convex_curvature(density: Expr, variable: Expr, w: Expr, v: Expr) -> Expr:
    """Return the second derivative along w and v, with its diagonal raised until it is positive.

    This is Gill and Murray's modified Cholesky factorisation, which leaves a convex term alone.
    """
    hessian = expand_derivatives(ufl.diff(ufl.diff(density, variable), variable))
    if isinstance(hessian, classes.Zero):
        return ufl.zero()
    along, n = (entries(w), entries(v)), len(entries(variable))
    flat = _where_finite(density, entries(hessian))
    H = {(i, k): flat[n * i + k] for i in range(n) for k in range(i + 1)}
    size, total = _largest(list(H.values())) + 1e-100, ufl.zero()
    for k in range(n):
        below = range(k + 1, n)
        pivot = _largest([H[k, k], 1e-12 * size, *(H[i, k] * (H[i, k] / size) for i in below)])
        column = {i: H[i, k] / pivot for i in below}
        left, right = (y[k] + sum(column[i] * y[i] for i in below) for y in along)
        total += pivot * left * right
        H |= {(i, m): H[i, m] - column[i] * H[m, k] for i in below for m in range(k + 1, i + 1)}
    return total


def quadratic_part(scaled: Callable[[Expr], Expr], mesh: ufl.Mesh) -> Expr | None:
    """Return the coefficient of t² in `scaled(t)`, or None if that is not a parabola in t."""
    marker = ufl.Constant(mesh)
    t = ufl.variable(marker)
    bend = expand_derivatives(ufl.diff(ufl.diff(scaled(t), t), t))
    return None if any(node is marker for node in unique_pre_traversal(bend)) else bend / 2


def has_kink(scaled: Callable[[Expr], Expr], mesh: ufl.Mesh) -> bool:
    """Tell whether t enters an absolute value, a minimum, a maximum or a condition."""
    t, kinds = (
        ufl.Constant(mesh),
        classes.Abs | classes.MinValue | classes.MaxValue | classes.Condition,
    )
    kinks = (node for node in unique_pre_traversal(scaled(t)) if isinstance(node, kinds))
    return any(node is t for kink in kinks for node in unique_pre_traversal(kink))


def _largest(values: list[Expr]) -> Expr:
    return functools.reduce(ufl.max_value, map(abs, values))


def _where_finite(density: Expr, derivatives: list[Expr]) -> list[Expr]:
    if not any(map(_may_be_singular, unique_pre_traversal(density))):
        return derivatives
    return [ufl.conditional(abs(value) < 1e90, value, 0) for value in derivatives]


def _may_be_singular(node: Expr) -> bool:
    if isinstance(node, classes.Power):
        power = node.ufl_operands[1]
        return not (isinstance(power, classes.RealValue) and float(power) in range(100))
    return isinstance(node, classes.MathFunction | classes.Atan2 | classes.BesselFunction)
