"""Find out what the solvers must know of users' terms, by trying them on a few numbers."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Domain
from fem_transport._model.step import BUILT_IN, width_of
from fem_transport._model.user_terms import UserTerm, built_in_like
from fem_transport._options.parameters import Parameters

_PLACES = 12
_SMALL = 1e-3  # Strengths are compared at a strain and a source of this size.


class TermTraits(NamedTuple):
    """These facts follow from a problem's terms. The defaults are those of the built-in terms."""

    source_strength: float = 1.0  # A user's law costs this many times what the built-in one does.
    viscous_strength: float = 1.0
    grid_only: str | None = None  # This names a term that particles cannot carry.


def traits_of(
    terms: Sequence[UserTerm], domain: Domain, coefficients: Floats | None, parameters: Parameters
) -> TermTraits:
    """Find the terms' traits, and refuse a replacement for which the images cannot be solved."""
    strengths, grid_only = {}, None
    for term in terms:
        steps = list(_trial_steps(term, domain, coefficients, parameters))
        if term.name in BUILT_IN:
            _check_replacement(term, steps, parameters)
            strengths[term.name] = _strength(term, steps)
        if term.reads_images and not all(_suits_particles(term, step) for step in steps):
            grid_only = term.name
    return TermTraits(strengths.get("source", 1.0), strengths.get("viscous", 1.0), grid_only)


def _check_replacement(term: UserTerm, steps: list[dict[str, Any]], parameters: Parameters) -> None:
    def refuse(reason: str) -> None:
        raise InputError(f"The term {term.name!r} cannot replace the built-in one: {reason}.")

    if term.name == "transport" and parameters.model != "transport":
        refuse(f"{flag('model', parameters.model)} has none. Give the term another name")
    if term.name == "source" and parameters.source != "quadratic":
        refuse(f"{flag('source', parameters.source)} names another. Leave one of them out")
    if term.name != "source" and not term.is_quadratic:
        refuse(
            "it is not linear or quadratic in step.before and step.z, as the linear solve for the "
            "images needs. Only the source may be another convex function of them"
        )
    if term.name == "source" and not term.is_quadratic and parameters.method != "accelerated":
        refuse(
            f"it is not quadratic in step.before and step.z, as the linear solve for the images "
            f"of {flag('method', parameters.method)} needs. The default method can take it"
        )
    random, curved = np.random.default_rng(0), False
    for step, size in itertools.product(steps if term.reads_images else [], (1, 0.1, 0.3)):
        # These are two pairs of densities, and the pair half-way between them.
        ends = size * random.uniform(0.02, 1, (2, 2, term.channels))
        first, last, middle = (
            term.value(step | {"before": a, "z": b - a}) for a, b in (*ends, ends.mean(axis=0))
        )
        slack = 1e-9 * (abs(first) + abs(last))
        if not middle <= (first + last) / 2 + slack:
            refuse(
                "it is not a finite, convex function of step.before and step.after, so the linear "
                "solve for the images would find no minimum"
            )
        curved |= middle < (first + last) / 2 - slack
    if term.name == "source" and not (curved and term.reads("z")):
        refuse(
            "it is at most linear in step.z, so nothing would tie one image to the next and the "
            "linear solve for the images would be singular"
        )


def _strength(term: UserTerm, steps: list[dict[str, Any]]) -> float:
    """Return the term's mean cost for a small strain or source, relative to the built-in term."""

    def cost(law: UserTerm, step: dict[str, Any]) -> float:
        rest = step | {name: 0 * step[name] for name in ("u", "grad_u", "j", "z")}
        if term.name == "source":
            return law.value(rest | {"z": 100 * _SMALL + rest["z"]}) - law.value(rest)
        strain = _SMALL * (step["grad_u"] + step["grad_u"].T) / abs(step["grad_u"]).max()
        sides = (rest | _strained(sign * strain) for sign in (1, -1))
        return sum(law.value(side) - law.value(rest) for side in sides)

    own, usual = (sum(cost(law, step) for step in steps) for law in (term, built_in_like(term)))
    return own / usual if usual and 0 < own / usual < math.inf else 1.0


def _suits_particles(term: UserTerm, step: dict[str, Any]) -> bool:
    """Tell whether a term is c + t Σ θ + q Σ z² with q ≥ 0.

    Only then has a particle's mass a formula.
    """
    before, z = np.random.default_rng(0).uniform(0.1, 1, (2, 7, term.channels))
    values = [term.value(step | {"before": a, "z": b}) for a, b in zip(before, z, strict=True)]
    basis = np.column_stack([np.ones(len(z)), before.sum(axis=1), np.square(z).sum(axis=1)])
    if not np.isfinite(values).all():
        return False
    fit, slack = np.linalg.lstsq(basis, values)[0], 1e-9 * np.abs(values).max()
    return bool(abs(basis @ fit - values).max() <= slack and fit[2] >= -slack)


def _trial_steps(
    term: UserTerm, domain: Domain, coefficients: Floats | None, parameters: Parameters
) -> Iterator[dict[str, Any]]:
    """Yield numbers for the fields of a step, at nodes that span the coefficients' ranges."""
    random, d = np.random.default_rng(0), domain.dimension
    values = np.zeros((domain.node_count, 0)) if coefficients is None else coefficients
    assert values.shape[1] == width_of(term.layout)
    nodes = random.integers(domain.node_count, size=_PLACES)
    for node in (*nodes, *values.argmin(axis=0), *values.argmax(axis=0)):
        yield {
            "x": domain.coordinates(np.array([node]))[0],
            "u": random.uniform(-0.02, 0.02, d) * domain.extent.max(),
            **_strained(random.uniform(-0.1, 0.1, (d, d))),
            "before": np.full(term.channels, 0.5),
            "z": np.zeros(term.channels),
            **{n: getattr(parameters, n) for n in ("delta", "gamma", "lame_lambda", "lame_mu")},
            "coefficients": values[node],
        }


def _strained(gradient: Floats) -> dict[str, Any]:
    return {"grad_u": gradient, "j": np.linalg.det(np.eye(len(gradient)) + gradient) - 1}
