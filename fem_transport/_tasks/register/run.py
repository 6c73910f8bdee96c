"""Register one image to another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag, warn
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.parallel.collective import on_root
from fem_transport._io.inputs import InputOptions, Source
from fem_transport._io.inputs.masks_and_landmarks import read_landmarks
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._io.inputs.scan_pair import ScanPair, read_pair
from fem_transport._io.inputs.vertex_values import VertexValues, as_arrays, from_space
from fem_transport._io.placement import Placement
from fem_transport._model.solution import Solution, energy_of
from fem_transport._options.declaration import chosen
from fem_transport._options.masks_and_landmarks import MasksAndLandmarks
from fem_transport._options.matching import MatchingOptions, PairOptions
from fem_transport._options.parameters import Parameters
from fem_transport._results.build import registration_result
from fem_transport._results.record import RegistrationParameters
from fem_transport._results.registration import Registration
from fem_transport._results.run import Run
from fem_transport._solvers.matching.doubts import doubts_about, doubts_about_masks
from fem_transport._solvers.matching.ends import Ends, aligned, likeliest, prepared
from fem_transport._tasks.identity import digest_of
from fem_transport._tasks.option_tables import Keywords
from fem_transport._tasks.register.options import SIMILARITY
from fem_transport._tasks.request import Request
from fem_transport._tasks.solve_job import SolveJob
from fem_transport._tasks.units import stretched


def compute(
    comm: MPI.Comm, a: Source, b: Source, options: Keywords, everywhere: bool, **own: Any
) -> Registration | None:
    """Register on all ranks. Rank 0 gets the result, and so do the others if `everywhere`."""
    job = SolveJob(comm, "register", [a, b], options, 1, partial(_PairRequest, own=own))
    result = job.stored_result(everywhere) if job.is_finished else _solved(job, everywhere)
    if comm.rank == 0 and result is not None and result.doubts:
        warn(" ".join(["The registration is unreliable.", *result.doubts]), RuntimeWarning)
    return result


def _solved(job: SolveJob, everywhere: bool) -> Registration | None:
    pair, request = job.inputs, job.request
    assert isinstance(pair, _AlignedPair) and isinstance(request, _PairRequest)
    with job.supervised() as supervisor:
        from fem_transport._solvers.matching.solver import match

        stiffness = request.matching.stiffness
        found = match(
            pair.ends, pair.landmarks, request.similarity, stiffness, job.comm, supervisor
        )
    names = [placement.name for placement in pair.placements]
    doubts = on_root(job.comm, lambda: (*doubts_about(found, pair.ends, pair.landmarks, names),))
    assert isinstance(found.motion.mesh, Grid)
    solution = Solution(
        images=job.images[None],
        motion=found.motion.shifts[None],
        sources=job.images[None, :0],
        energies=(energy_of(found.parts),),
        converged=found.settled,
        history=tuple(found.history),
        warnings=(f"The map has not settled. Try a larger {flag('stiffness')}.",),
        mesh=found.motion.mesh,
    )

    def build(solution: Solution, inputs: Inputs, _: Parameters, run: Run) -> Registration:
        run = replace(run, options=run.options | {"similarity": found.similarity})
        parameters = replace(RegistrationParameters(**found.parameters), polish="off")
        if pair.length != 1:
            solution, inputs = _in_units(solution, inputs, pair.length)
        return registration_result(solution, inputs, parameters, run, pair.doubts + doubts)

    return job.finish(solution, build, everywhere)


def _in_units(solution: Solution, inputs: Inputs, length: float) -> tuple[Solution, Inputs]:
    """Return both on a domain that is `length` times as large."""
    assert solution.mesh is not None
    zoom = np.diag([length] * inputs.domain.dimension + [1])
    placements = tuple(replace(each, to_domain=zoom @ each.to_domain) for each in inputs.placements)
    return (
        replace(solution, motion=length * solution.motion, mesh=stretched(solution.mesh, length)),
        replace(inputs, domain=stretched(inputs.domain, length), placements=placements),
    )


@dataclass(frozen=True, kw_only=True)
class _AlignedPair(ScanPair):
    ends: Ends
    digests: dict[str, str]  # These stand for the whole scans, which are too large to keep.
    doubts: tuple[str, ...]  # These concern the masks.
    length: float = 1.0  # The longest side of a user's lattice is one during the solve.


class _PairRequest(Request):
    """The model's parameters follow from the images, and are known only after the solve."""

    registers = True

    def __init__(self, _: str, options: Keywords, own: Keywords) -> None:
        if options.get("model") == "features":  # A result's own word for the default may come back.
            options = {**options, "model": MatchingOptions.model}
        self.matching = chosen(MatchingOptions, {**options, **own})
        self._pair = chosen(PairOptions, own)
        self._asked = SIMILARITY.checked(own["similarity"])
        if self.matching.carries_mass and self._asked not in ("auto", "intensity"):
            raise InputError(
                f"{flag('model', 'transport')} matches the masses themselves, so it takes no "
                f"{flag('similarity', self._asked)}."
            )
        self.similarity = "mass" if self.matching.carries_mass else self._asked
        super().__init__("geodesic", {**options, "method": "material", "steps": 2})

    def identity(self, inputs: Inputs) -> dict[str, Any]:
        assert isinstance(inputs, _AlignedPair)
        return (
            super().identity(inputs)
            | inputs.digests
            | {
                "stiffness": self.matching.stiffness,
                "similarity": self._asked if self._asked != "auto" else None,
                "channel": None if self._pair.channel is None else str(self._pair.channel),
            }
        )

    def recorded(self, inputs: Inputs) -> dict[str, Any]:
        assert isinstance(inputs, ScanPair)
        more = {"stiffness": self.matching.stiffness, "zero": inputs.zero}
        return super().recorded(inputs) | vars(self._pair) | more

    def _prepare(
        self, sources: Sequence[Source], check_size: Callable[[Domain, int], None]
    ) -> Inputs:
        options = self.input_options, self._pair, self.masks_and_landmarks
        carries_mass, given = self.matching.carries_mass, list[Any](sources)
        where = given[0].where if isinstance(given[0], VertexValues) else None
        if where is not None:
            sources, options = self._of_lattice(given)
        pair, moving, fixed = read_pair(sources, *options, carries_mass, check_size, likeliest)
        if where is not None and pair.domain.shape != where.domain.shape:
            raise InputError("The lattice is too large to register. Give its values as arrays.")
        digests = {
            "scans": digest_of(moving.values, moving.to_domain),
            "mask": digest_of(moving.visibility, fixed.visibility),
        }
        names = [placement.name for placement in pair.placements]
        is_masked = bool(self.masks_and_landmarks.mask)
        doubts = tuple(doubts_about_masks([moving, fixed], names) if is_masked else ())
        assert isinstance(pair.domain, Grid)
        moving, fixed = prepared(moving, fixed, pair.domain, carries_mass)
        ends = aligned(moving, fixed, pair.landmarks, carries_mass, turns=True)
        whole = _AlignedPair(**vars(pair), ends=ends, digests=digests, doubts=doubts)
        if where is None:
            return whole
        notes = tuple(dict.fromkeys([*given[0].notes, *given[1].notes, *pair.notes]))
        return replace(whole, origin=where.origin, length=where.domain.extent.max(), notes=notes)

    def _of_lattice(
        self, functions: list[VertexValues]
    ) -> tuple[list[Floats], tuple[InputOptions, PairOptions, MasksAndLandmarks]]:
        """Return Functions as pictures, with the options that say how those lie."""
        arrays, last_axis = as_arrays(functions, "register")
        where, given = functions[0].where, self.masks_and_landmarks
        grid = where.domain
        assert isinstance(grid, Grid)
        if self._pair.spacing or self.input_options.slice:
            raise InputError(
                f"{flag('spacing')} and {flag('slice')} are not for Functions, which bring their "
                "own mesh."
            )
        if given.landmarks is not None:
            place = partial(from_space, domain=grid, origin=where.origin)
            spacing = np.diag([*grid.spacing, 1])
            placements = [Placement(f.name, grid.shape, spacing) for f in functions]
            pixels = read_landmarks(given.landmarks, placements, [], place) / grid.spacing
            given = replace(given, landmarks=tuple(pixels))
        reading = replace(self.input_options, last_axis=last_axis)
        return arrays, (reading, replace(self._pair, spacing=grid.spacing), given)
