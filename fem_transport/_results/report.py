"""A result in a few lines of text."""

import math
from collections.abc import Sequence
from pathlib import PurePath

from fem_transport._arrays import Floats
from fem_transport._errors import flag
from fem_transport._io.picture import dimensions
from fem_transport._model.solution import Energy, parts_of, rounding_of_energy
from fem_transport._results.record import Record

# In a cross-fade the source has these shares of the energy, and of the images' squared change.
_FADE_SHARE, _FADED_CHANGE = 0.9, 0.5


def closing_lines(record: Record) -> list[str]:
    """Describe a finished run: the distance or the paths, the energies, and perhaps a hint."""
    lines = [headline(record)]
    if record.weights is not None:
        lines += [path_line(record, index) for index in range(len(record.weights))]
    lines.append(energy_line(record.energy))
    return lines + _polish_lines(record) + hints(record)


def distance_lines(matrix: Floats, names: Sequence[str]) -> list[str]:
    """Return a matrix of distances, or its size if it is too wide to print."""
    if max(matrix.shape) > 8:
        return [f"{len(names)} x {matrix.shape[1]} distances, up to {matrix.max():.5g}"]
    rows = ("".join(f"{value:<11.5g}" for value in row) for row in matrix)
    return [f"{row} {name}" for row, name in zip(rows, names, strict=True)]


def headline(record: Record) -> str:
    """Return a geodesic's distance, or what a barycentre is of."""
    if record.weights is not None:
        return f"barycentre of {len(record.weights)} images"
    return f"distance {record.distance:.6g}"


def path_line(record: Record, index: int) -> str:
    """Describe one of a barycentre's paths."""
    assert record.weights is not None
    name, weight = PurePath(record.placements[index].name).name, record.weights[index]
    return f"path {index} to {name}, weight {weight:.3g}, {energy_line(record.energies[index])}"


def energy_line(energy: Energy) -> str:
    """Return the terms, each with its share of the total."""
    total = energy.total
    return f"energy {total:.6g}: " + ", ".join(
        f"{name} {value:.4g}" + (f" ({value / total:.0%})" if total > 0 else "")
        for name, value in parts_of(energy).items()
    )


def _polish_lines(record: Record) -> list[str]:
    """Both energies, and which of the two paths was kept."""
    if (polish := record.polish) is None:
        return []
    if polish.particle_energy is None:
        return [f"the path stays on the grid, as {polish.obstacle}"]
    is_coarse = math.prod(polish.grid_shape[: record.domain.dimension]) < record.domain.node_count
    grid = f"a grid of {dimensions(polish.grid_shape)}" if is_coarse else "the grid"
    return [
        f"{polish.particle_energy:.6g} along particles, {polish.grid_energy:.6g} on {grid}: "
        f"kept the {'first' if polish.kept == 'particles' else 'second'}"
    ]


def hints(record: Record) -> list[str]:
    """Return advice, if the path is hardly more than a cross-fade."""
    energy, parameters = record.energy, record.parameters
    nothing = 100 * rounding_of_energy(record.domain.extent)
    if energy.total < nothing or energy.source < _FADE_SHARE * energy.total:
        return []
    # The source also dominates where mass moves freely but the inputs' masses differ.
    survey = record.survey()
    if survey.faded < _FADED_CHANGE * survey.changed:
        return []
    advice = f"a smaller {flag('delta')} (now {parameters.delta:g}), which makes fading dearer"
    if not record.has_velocities:
        advice += (
            f", or a smaller {flag('gamma')} (now {parameters.gamma:g}), which makes moving cheaper"
        )
    return [f"hint: this is nearly a pure cross-fade. For more motion try {advice}."]
