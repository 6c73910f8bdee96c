"""Call each of the user's terms once, check it, and keep it as a UFL expression."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction
from ufl.corealg.traversal import unique_pre_traversal
from ufl.utils.stacks import StackDict

from fem_transport._errors import InputError
from fem_transport._model.calculus import has_kink, quadratic_part
from fem_transport._model.step import Layout, Term, terms_of
from fem_transport.terms import Step

_LIFT = 1e70  # The square of this, as in a second derivative, is far from overflowing.


@dataclass(frozen=True)
class UserTerm:
    """This is a `Term` that takes any solver's `Step`. Two with one name and formula are equal."""

    name: str
    signature: str  # This digest of the formula is the same in every process.
    layout: Layout
    _integrand: Expr = field(compare=False, repr=False)
    _symbols: Step = field(compare=False, repr=False)

    def __call__(self, step: Step) -> Expr:
        values = dict(zip(_fields(self._symbols), _fields(step), strict=True))
        return ufl.replace(self._integrand, values)

    def in_kernel(self, step: Step) -> Expr:
        """Return the integrand for the kernels, whose logarithm takes a tiny number for a fold."""
        integrand = map_expr_dag(_TinyLogarithms(self._symbols), self._integrand)
        return replace(self, _integrand=integrand)(step)

    @property
    def channels(self) -> int:
        return len(self._symbols.before)

    def reads(self, *names: str) -> bool:
        """Tell whether the formula holds one of these fields of the step."""
        symbols = [getattr(self._symbols, name) for name in names]
        return any(node is symbol for node in _nodes(self._integrand) for symbol in symbols)

    @property
    def reads_images(self) -> bool:
        return self.reads("before", "z")

    @property
    def reads_strain(self) -> bool:
        """Whether the formula holds `grad_u` or `j`."""
        return self.reads("j") or any(isinstance(n, classes.Grad) for n in _nodes(self._integrand))

    @functools.cached_property
    def is_quadratic(self) -> bool:
        """Whether it is a polynomial of at most the second degree in the images."""
        step = self._symbols

        def scaled(t: Expr) -> Expr:
            return self(replace(step, before=t * step.before, z=t * step.z))

        mesh = _mesh(len(step.u))
        # A kink has no curvature to show, and a source needs some to tie the images together.
        if self.name == "source" and has_kink(scaled, mesh):
            return False
        return not self.reads_images or quadratic_part(scaled, mesh) is not None

    def value(self, numbers: Mapping[str, Any]) -> float:
        """Evaluate the integrand for these numbers of the step's fields. It may be NaN."""
        symbols, columns = self._symbols, iter(numbers["coefficients"].tolist())
        u, gradient = numbers["u"].tolist(), numbers["grad_u"].T.tolist()
        mapping = {
            getattr(symbols, name): np.asarray(value).tolist()
            for name, value in numbers.items()
            if name not in ("x", "grad_u", "coefficients")
        }
        mapping[symbols.u] = lambda _, along=(): gradient[along[0]] if along else u
        for name, channels in self.layout:
            own = [next(columns) for _ in range(channels)]
            mapping[symbols.coefficients[name]] = own[0] if channels == 1 else own
        try:
            return float(self._integrand.evaluate(numbers["x"].tolist(), mapping, (), StackDict()))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan


def traced(
    terms: Mapping[str, Term], dimension: int, channels: int, layout: Layout = ()
) -> tuple[UserTerm, ...]:
    """Call the terms and keep their formulas, or raise an InputError that names a bad one."""
    symbols = _symbols(dimension, channels, layout)
    return tuple(_trace(name, term, symbols, layout) for name, term in terms.items())


def built_in_like(term: UserTerm) -> UserTerm:
    """Return the built-in term that a user's term replaces."""
    return _trace(term.name, terms_of("transport")[term.name], term._symbols, term.layout)


def _trace(name: str, term: Term, symbols: Step, layout: Layout) -> UserTerm:
    if not isinstance(name, str) or name in ("", "total"):
        raise InputError(f"A term's name must be a string other than 'total', not {name!r}.")
    if not callable(term):
        raise InputError(f"The term {name!r} must be a function of a step, not {term!r}.")
    try:
        value = term(replace(symbols, coefficients=_Coefficients(symbols.coefficients)))
        if not (fault := _fault_of_value(value)):
            # This turns div(u) and the like into entries of ∇u.
            integrand = expand_derivatives(ufl.as_ufl(value))
            fault = next(filter(None, (_fault(n, symbols) for n in _nodes(integrand))), None)
    except InputError as error:
        fault = str(error)
    except Exception as error:
        raise InputError(
            f"The term {name!r} raised {type(error).__name__}: {str(error).rstrip('.')}. A term "
            "is written in UFL (ufl.sin, ufl.conditional, …), of the fields of its step."
        ) from error
    if fault:
        raise InputError(f"The term {name!r} {fault}.")
    # A signature numbers only the symbols that occur, so all must occur.
    dx = ufl.dx(ufl.domain.extract_unique_domain(symbols.x))
    anchor = sum(ufl.inner(symbol, symbol) for symbol in _fields(symbols))
    signature = (integrand * dx + anchor * dx(1)).signature()[:32]
    return UserTerm(name, signature, layout, integrand, symbols)


class _TinyLogarithms(MultiFunction):
    """This lifts a tiny argument over the floor of lanes_log, which is meant for volumes."""

    expr = MultiFunction.reuse_if_untouched

    def __init__(self, symbols: Step) -> None:
        super().__init__()
        self._j = symbols.j

    def ln(self, _: Expr, x: Expr) -> Expr:
        if any(node is self._j or isinstance(node, classes.Grad) for node in _nodes(x)):
            return ufl.ln(x)
        is_tiny = x < 1e-9
        lifted = x * ufl.conditional(is_tiny, _LIFT, 1.0)
        return ufl.ln(lifted) - ufl.conditional(is_tiny, math.log(_LIFT), 0.0)


class _Coefficients(dict):
    def __missing__(self, name: str) -> None:
        given = ", ".join(map(repr, self)) or "nothing"
        raise InputError(f"reads the coefficient {name!r}, but coefficients= has {given}")


def _fields(step: Step) -> list[Expr]:
    *fields, coefficients = vars(step).values()
    return [*fields, *coefficients.values()]


def _fault_of_value(value: object) -> str | None:
    if isinstance(value, ufl.Form):
        return "must return a scalar integrand, without the measure dx"
    if isinstance(value, classes.Condition | bool):
        return "must return a scalar, not a condition: use ufl.conditional(condition, yes, no)"
    if not isinstance(value, Expr | int | float):
        return f"must return a scalar UFL expression, not {type(value).__name__}"
    if isinstance(value, Expr) and (value.ufl_shape or value.ufl_free_indices):
        found = f"the shape {value.ufl_shape}" if value.ufl_shape else "free indices"
        return f"must be a scalar, and has {found}: take a component, or use ufl.inner"
    return None


def _fault(node: Expr, symbols: Step) -> str | None:
    if any(node == symbol for symbol in _fields(symbols) if type(symbol) is type(node)):
        return None
    if isinstance(node, classes.Grad):
        return "has a derivative other than the first of u, which bilinear elements do not have"
    if isinstance(node, classes.ComplexValue):
        return "is not real"
    if isinstance(node, classes.ScalarValue) and not math.isfinite(node.value()):
        return f"is not finite: it holds {node}"
    foreign = classes.FormArgument | classes.Constant | classes.GeometricQuantity
    if isinstance(node, foreign | classes.Restricted):
        return (
            f"holds a {type(node).__name__}, and may depend only on its step and on numbers. Give "
            "a Function or a constant as one of the coefficients="
        )
    return None


def _nodes(expression: Expr) -> list[Expr]:
    return list(unique_pre_traversal(expression))


@functools.cache
def _mesh(dimension: int) -> ufl.Mesh:
    cell = "quadrilateral" if dimension == 2 else "hexahedron"
    return ufl.Mesh(basix.ufl.element("Q", cell, 1, shape=(dimension,)))


@functools.cache
def _symbols(dimension: int, channels: int, layout: Layout) -> Step:
    mesh = _mesh(dimension)

    def unknown(*shape: int) -> ufl.Coefficient:
        element = basix.ufl.element(
            "Q", mesh.ufl_coordinate_element().cell_type, 1, shape=shape or None
        )
        return ufl.Coefficient(ufl.FunctionSpace(mesh, element))

    u, constants = unknown(dimension), [ufl.Constant(mesh) for _ in range(4)]
    fields = ufl.SpatialCoordinate(mesh), u, ufl.grad(u), unknown(), unknown(channels)
    step = Step(*fields, unknown(channels), *constants)
    return replace(step, coefficients={name: unknown(*[n] * (n > 1)) for name, n in layout})
