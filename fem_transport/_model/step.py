"""Say which terms a model has, and compute the fields of a `Step` for both discretisations."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import ufl
from ufl.core.expr import Expr

from fem_transport import terms
from fem_transport.terms import Step

if TYPE_CHECKING:
    from fem_transport._model.user_terms import UserTerm

type Term = Callable[[Step], Expr]
type Layout = tuple[tuple[str, int], ...]  # It lists each coefficient's name and channels.

BUILT_IN = ("transport", "source", "viscous")
_SOURCES = {"quadratic": terms.source, "fisher-rao": terms.fisher_rao, "l1": terms.l1}
_LEAST_VOLUME = 0.05  # A step that leaves less than this share of a volume meets the barrier.


class TermWeights(NamedTuple):
    """A solver changes the energy by these numbers on its way. The defaults leave it unchanged."""

    source_factor: float = 1.0  # The starts make the source and the viscosity cheaper by these.
    viscous_factor: float = 1.0
    barrier: float = 0.0  # This is the strength of `fold_barrier`.


def dilation(B: Expr) -> Expr:
    """Return j = det(I + B) − 1, expanded in the invariants of B."""
    j = ufl.tr(B) + ufl.det(B)
    return j if B.ufl_shape == (2, 2) else j + ufl.tr(ufl.cofac(B))


def defect(before: Expr, after: Expr, j: Expr, model: str) -> Expr:
    """Return the source z = J θ⁺∘φ − θ, where `after` is θ⁺∘φ (section 3 of the paper).

    Metamorphosis moves intensities and not mass, so it has no factor J.
    """
    return (1 + j) * after - before if model == "transport" else after - before


def terms_of(
    model: str, users: Sequence["UserTerm"] = (), source: str = "quadratic"
) -> dict[str, Term]:
    """Return a model's terms by name. A user's term replaces one of its name, or comes last."""
    moving: dict[str, Term] = {"transport": terms.transport} if model == "transport" else {}
    built_in = moving | {"source": _SOURCES[source], "viscous": terms.viscous}
    return built_in | {term.name: term.in_kernel for term in users}


def weighted(name: str, term: Term, step: Step, weights: Sequence[Expr]) -> Expr:
    """Return a term's integrand under `TermWeights`, which are given as UFL constants."""
    source_factor, viscous_factor, barrier = weights
    value = ufl.as_ufl(term(step))
    if name == "viscous" and term is not terms.viscous:
        return viscous_factor * (value + fold_barrier(step, barrier))
    return {"source": source_factor, "viscous": viscous_factor}.get(name, 1) * value


def fold_barrier(step: Step, strength: Expr) -> Expr:
    """Keep J > 0 under a user's law that has no barrier. This is zero unless J is very small.

    Even at the strength zero, it makes the energy of a folded cell unmistakably large.
    """
    share = ufl.min_value((1 + step.j) / _LEAST_VOLUME, 1)
    return (strength + 1e-30) * (share - 1 - ufl.ln(share))


def layout_of(users: Sequence["UserTerm"]) -> Layout:
    """Return the coefficients that these terms may read."""
    return users[0].layout if users else ()


def width_of(layout: Layout) -> int:
    """Return the number of columns of the array that holds all coefficients side by side."""
    return sum(channels for _, channels in layout)


def by_name(layout: Layout, columns: Sequence[Expr]) -> dict[str, Expr]:
    """Make `Step.coefficients` from the columns of that array."""
    rest, named = list(columns), {}
    for name, channels in layout:
        own, rest = rest[:channels], rest[channels:]
        named[name] = own[0] if channels == 1 else ufl.as_vector(own)
    return named
