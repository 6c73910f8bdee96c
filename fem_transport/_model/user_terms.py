"""Users' terms: each is called once, checked, and kept as an expression."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import basix.ufl
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from fem_transport._errors import InputError
from fem_transport.terms import Step, Term, terms_of


@dataclass(frozen=True)
class UserTerm:
    """A `Term` for any discretisation's `Step`. Those with one name and formula are equal."""

    name: str
    signature: str  # of the formula; the same in every process
    _integrand: Expr = field(compare=False, repr=False)
    _symbols: Step = field(compare=False, repr=False)

    def __call__(self, step: Step) -> Expr:
        values = {symbol: getattr(step, name) for name, symbol in vars(self._symbols).items()}
        return ufl.replace(self._integrand, values)


def traced(terms: Mapping[str, Term], dimension: int, channels: int) -> tuple[UserTerm, ...]:
    """The terms as they are now, or an InputError that names the first bad one."""
    if not isinstance(terms, Mapping):
        raise InputError(f"terms= must map names to functions of a step, and is {terms!r}.")
    return tuple(_trace(name, term, _symbols(dimension, channels)) for name, term in terms.items())


def _trace(name: str, term: Term, symbols: Step) -> UserTerm:
    taken = [*terms_of("transport", {}), "total"]
    if not isinstance(name, str) or not name or name in taken:
        raise InputError(f"A term's name must be a string other than {taken}, not {name!r}.")
    if not callable(term):
        raise InputError(f"The term {name!r} must be a function of a step, not {term!r}.")
    try:
        value = term(symbols)
        if not (fault := _fault_of_value(value)):
            # This turns div(u) and the like into entries of ∇u.
            integrand = expand_derivatives(ufl.as_ufl(value))
            fault = next(filter(None, (_fault(n, symbols) for n in _nodes(integrand))), None)
    except Exception as error:
        raise InputError(
            f"The term {name!r} raised {type(error).__name__}: {str(error).rstrip('.')}. A term "
            "is written in UFL (ufl.sin, ufl.conditional, …), of step.u, step.grad_u and step.x."
        ) from error
    if fault:
        raise InputError(f"The term {name!r} {fault}.")
    # A signature numbers only the symbols that occur, so all must occur.
    dx = ufl.dx(ufl.domain.extract_unique_domain(symbols.x))
    anchor = sum(ufl.inner(symbol, symbol) for symbol in vars(symbols).values())
    return UserTerm(name, (integrand * dx + anchor * dx(1)).signature()[:32], integrand, symbols)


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
    if any(node == symbol for symbol in vars(symbols).values() if type(symbol) is type(node)):
        return None
    if isinstance(node, classes.Grad):
        return "has a derivative other than the first of u, which bilinear elements do not have"
    if isinstance(node, classes.ComplexValue):
        return "is not real"
    if isinstance(node, classes.ScalarValue) and not math.isfinite(node.value()):
        return f"is not finite: it holds {node}"
    foreign = classes.FormArgument | classes.Constant | classes.GeometricQuantity
    if isinstance(node, foreign | classes.Restricted):
        return f"holds a {type(node).__name__}, and may depend only on its step and on numbers"
    return None


def _nodes(expression: Expr) -> list[Expr]:
    return list(unique_pre_traversal(expression))


@functools.cache
def _symbols(dimension: int, channels: int) -> Step:
    cell = "quadrilateral" if dimension == 2 else "hexahedron"
    mesh = ufl.Mesh(basix.ufl.element("Q", cell, 1, shape=(dimension,)))

    def unknown(*shape: int) -> ufl.Coefficient:
        element = basix.ufl.element("Q", cell, 1, shape=shape or None)
        return ufl.Coefficient(ufl.FunctionSpace(mesh, element))

    u, constants = unknown(dimension), [ufl.Constant(mesh) for _ in range(4)]
    x = ufl.SpatialCoordinate(mesh)
    return Step(x, u, ufl.grad(u), unknown(), unknown(channels), unknown(channels), *constants)
