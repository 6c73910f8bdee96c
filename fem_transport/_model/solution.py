"""Define what every solver returns."""

from collections.abc import Mapping
from dataclasses import InitVar, asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

from fem_transport._arrays import Floats
from fem_transport._errors import flag
from fem_transport._fem.domain import Grid


@dataclass(frozen=True, init=False)
class Energy:
    """This holds the parts of a path's energy, for the images divided by their scale.

    Attributes:
        transport: the cost of moving mass.
        source: the cost of creating and destroying it.
        viscous: the cost of deforming.
        extra: further terms by name, such as the user's own. It is not a dataclass field, so
            `asdict` and `astuple` give three numbers.
        total: the sum of them all.

    >>> ft.Energy(0.5, 0.25, 0.125, {"drag": 1.0}).total
    1.875
    """

    transport: float
    source: float
    viscous: float
    if not TYPE_CHECKING:
        extra: InitVar[Mapping[str, float] | None]  # This lets `dataclasses.replace` keep it.

    def __init__(
        self,
        transport: float,
        source: float,
        viscous: float,
        extra: Mapping[str, float] | None = None,
    ) -> None:
        vars(self).update(transport=transport, source=source, viscous=viscous)
        if extra:
            vars(self)["_extra"] = dict(extra)

    @property
    def extra(self) -> dict[str, float]:
        """The further terms, by name."""
        return dict(vars(self).get("_extra", {}))

    @property
    def total(self) -> float:
        """The sum of all terms."""
        return sum(parts_of(self).values())

    def __eq__(self, other: object) -> bool:
        return parts_of(self) == parts_of(other) if isinstance(other, Energy) else NotImplemented

    def __repr__(self) -> str:
        parts = asdict(self) | ({"extra": self.extra} if self.extra else {})
        return f"Energy({', '.join(f'{name}={value!r}' for name, value in parts.items())})"


def energy_of(parts: Mapping[str, float]) -> Energy:
    """Make an `Energy` from each term's value. A built-in term that the model lacks is zero."""
    extra = {name: float(value) for name, value in parts.items()}
    transport, source, viscous = (extra.pop(field.name, 0.0) for field in fields(Energy))
    return Energy(transport, source, viscous, extra)


def parts_of(energy: Energy) -> dict[str, float]:
    """Return each term's value, by name."""
    return asdict(energy) | energy.extra


@dataclass(frozen=True)
class Sweep:
    """A sweep is one iteration of a solver, and one row of its history."""

    level: int  # Level 0 is the coarsest.
    steps: int  # The level has this many time steps.
    nodes: int  # The level has this many nodes.
    sweep: int  # It is counted within the level.
    energy: float
    seconds: float  # They are counted from the beginning of the solve.
    change: float  # This is the root mean square change at the inner images' nodes.


@dataclass(frozen=True)
class Polish:
    """This says how the path on the grid compares with the path along particles."""

    kept: str  # This is "particles" or "grid".
    grid_energy: float
    particle_energy: float | None
    grid_shape: tuple[int, ...]  # This is the finest grid that the alternation has solved on.
    obstacle: str | None = None  # This says why the particles have no energy to compare.

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> "Polish":
        """Rebuild it from what `asdict` and JSON have made of it."""
        return cls(**{**entry, "grid_shape": tuple(entry["grid_shape"])})


@dataclass(frozen=True)
class Solution:
    """A solution has P paths of K steps, on n nodes in d dimensions, with C scaled channels.

    A geodesic has one path. A barycentre has one for each input, from the barycentre to it.
    Only rank 0 has the arrays of a path on the grid.

    With a moving `mesh` of m nodes, `images` has only the one (1, 1, n, C) at which all paths
    begin, `motion` is the shift (P, K + 1, m, d) of those nodes in every frame, and `sources` is
    empty. All ranks have these arrays, and the ranks of a machine share them.
    """

    images: Floats  # (P, K + 1, n, C)
    motion: Floats  # (P, K, n, d): displacements, or Benamou–Brenier velocities
    sources: Floats  # (P, K, n, C): what each step adds to the intensity
    energies: tuple[Energy, ...]  # Each path has one, without its weight.
    converged: bool
    history: tuple[Sweep, ...]
    quadrature: int = 1  # Simpson's rule for `energies` cuts a cell's side into this many pieces.
    warnings: tuple[str, ...] = ()  # They say why it has not converged, if not for lack of sweeps.
    has_velocities: bool = False  # Then `motion` holds velocities at the steps' midpoints.
    mesh: Grid | None = None
    rates: Floats | None = None  # (P, m, K, 2): see `ParticlePath`
    polish: Polish | None = None
    leaves_mass: bool = False  # Particles have slid off a part of an image, which goes unpaid.
    stall: str | None = None  # This is the warning, if any, that PETSc options stalled the solve.


def rounding_of_energy(extent: Floats) -> float:
    """Return the energy that is mere rounding on a domain of this extent, in whatever units."""
    return 1e-14 * float(extent.prod() * extent.max() ** 2)


def why_negative(parts: Mapping[str, float]) -> str:
    """Say which of a path's terms has taken its energy below zero."""
    if (name := min(parts, key=parts.__getitem__)) != "transport":
        return f"the term {name!r} is negative. Check its sign."
    return (
        "the transport term earns energy by moving negative intensities. Without "
        f"{flag('allow_negative', True)} there are none. A signed field can be given a "
        f"{flag('zero')} below its values, or {flag('model', 'metamorphosis')}."
    )
