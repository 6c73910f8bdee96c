"""From a solver's answer to the user's result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain.strip import Strip
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._io.inputs.scan_pair import ScanPair
from fem_transport._model.solution import Solution
from fem_transport._options.parameters import Parameters
from fem_transport._paths.flow import GridPath
from fem_transport._results.barycentre import Barycentre
from fem_transport._results.fields import Fields, ParticlePaths
from fem_transport._results.geodesic import Geodesic
from fem_transport._results.record import Record
from fem_transport._results.registration import Registration
from fem_transport._results.run import Run


def geodesic_result(
    solution: Solution, inputs: Inputs, parameters: Parameters, run: Run
) -> Geodesic:
    """Return the path between two inputs."""
    return Geodesic(record_of(solution, inputs, parameters, None, run))


def registration_result(
    solution: Solution, inputs: Inputs, parameters: Parameters, run: Run, doubts: tuple[str, ...]
) -> Registration:
    """Return the map between a pair of inputs."""
    assert isinstance(inputs, ScanPair)
    record = replace(
        record_of(solution, inputs, parameters, None, run), is_registration=True, doubts=doubts
    )
    return Registration(record, inputs.picture, is_warped=False)


def barycentre_result(
    solution: Solution,
    inputs: Inputs,
    parameters: Parameters,
    weights: Sequence[float] | Floats,
    run: Run,
) -> Barycentre:
    """Return the barycentre for weights that sum to one, with a path to every input."""
    record = record_of(solution, inputs, parameters, np.array(weights, dtype=float), run)
    if (visibility := inputs.visibility) is not None and isinstance(inputs.domain, Strip):
        visibility = inputs.domain.narrowed(visibility[..., None])[..., 0]
    return Barycentre(replace(record, visibility=visibility))


def record_of(
    solution: Solution, inputs: Inputs, parameters: Parameters, weights: Floats | None, run: Run
) -> Record:
    """Return a solution's data in the inputs' units. Only a barycentre has `weights`."""
    if isinstance(inputs.domain, Strip):
        solution, inputs = _on_line(solution, inputs, inputs.domain)
    return Record(
        content=_content(solution, inputs, parameters, is_star=weights is not None),
        energies=tuple(solution.energies),
        weights=weights,
        converged=bool(solution.converged),
        history=tuple(solution.history),
        domain=inputs.domain,
        placements=inputs.placements,
        scale=float(inputs.scale),
        parameters=parameters,
        run=run,
        quadrature=solution.quadrature,
        originals=inputs.originals,
        polish=solution.polish,
        has_velocities=solution.has_velocities,
    )


def _content(
    solution: Solution, inputs: Inputs, parameters: Parameters, is_star: bool
) -> Fields | ParticlePaths:
    """The given images are taken from the inputs, as scaling there and back would round them."""
    scale, given, motion = inputs.scale, inputs.images, np.asarray(solution.motion, dtype=float)
    if solution.mesh is not None:
        start = solution.images[0, 0] * scale if is_star else given[0]
        ends = [(start, end) for end in given[int(not is_star) :]]
        rates = None if solution.rates is None else solution.rates * [1, scale]
        return ParticlePaths.of(
            solution.mesh, motion, inputs.domain, ends, parameters, scale, rates
        )
    images, sources = solution.images * scale, solution.sources * scale
    if is_star:
        images[:, -1] = given
    else:
        images[0, [0, -1]] = given
    if not solution.has_velocities:
        for frames, u, z in zip(images, motion, sources, strict=True):
            GridPath(inputs.domain, frames, u, parameters.model == "transport").balance(z)
    return Fields(images, motion, sources)


def _on_line(solution: Solution, inputs: Inputs, strip: Strip) -> tuple[Solution, Inputs]:
    """Signals are solved on a strip, and kept as the signals that they are."""
    moving = solution.mesh if isinstance(solution.mesh, Strip) else strip
    images, sources = map(strip.narrowed, (solution.images, solution.sources))
    motion, mesh = moving.narrowed(solution.motion[..., :1]), solution.mesh and moving.line
    rates = None if solution.rates is None else solution.rates[:, :: moving.shape[1]]
    return (
        replace(solution, images=images, motion=motion, sources=sources, mesh=mesh, rates=rates),
        replace(inputs, images=strip.narrowed(inputs.images), domain=strip.line),
    )
