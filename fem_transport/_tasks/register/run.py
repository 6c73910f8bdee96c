"""Register one image to another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi4py import MPI

from fem_transport._errors import flag
from fem_transport._fem.domain import Domain, Grid
from fem_transport._io.inputs import Source
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._io.inputs.scan_pair import ScanPair, read_pair
from fem_transport._options.declaration import chosen
from fem_transport._options.matching import MatchingOptions
from fem_transport._options.parameters import Parameters
from fem_transport._results.build import registration_result
from fem_transport._results.registration import Registration
from fem_transport._solvers.matching.affine import likeliest
from fem_transport._solvers.matching.ends import Ends, aligned
from fem_transport._solvers.matching.settings import REGISTRATION, parameters_for
from fem_transport._tasks.identity import digest_of
from fem_transport._tasks.option_tables import Keywords
from fem_transport._tasks.request import Request
from fem_transport._tasks.solve_job import SolveJob


def compute(
    comm: MPI.Comm, a: Source, b: Source, stiffness: float, options: Keywords, everywhere: bool
) -> Registration | None:
    """Collective. Rank 0 gets the result, and so do the others if `everywhere`."""
    job = SolveJob(comm, "register", [a, b], options, 1, partial(_Request, stiffness=stiffness))
    if job.is_finished:
        return job.stored_result(everywhere)
    pair = job.inputs
    assert isinstance(pair, _Aligned)
    with job.supervised() as supervisor:
        from fem_transport._solvers.matching.solver import match
        from fem_transport._solvers.material.solver import solution_of

        motion, at = match(
            pair.ends, pair.landmarks, job.parameters, REGISTRATION, comm, supervisor
        )
    assert isinstance(motion.mesh, Grid)
    solution = solution_of(job.images[None], motion.mesh, motion.shifts[None], at)
    if not at.settled:
        solution = replace(
            solution, warnings=(f"The map has not settled. Try a larger {flag('stiffness')}.",)
        )
    return job.finish(solution, registration_result, everywhere)


@dataclass(frozen=True, kw_only=True)
class _Aligned(ScanPair):
    ends: Ends


class _Request(Request):
    """The parameters follow from the images."""

    registers = True

    def __init__(self, _: str, options: Keywords, stiffness: float) -> None:
        self._matching = chosen(MatchingOptions, {**options, "stiffness": stiffness})
        super().__init__("geodesic", {**options, "method": "material", "steps": 2})

    def parameters(self, inputs: Inputs) -> Parameters:
        assert isinstance(inputs, _Aligned)
        return parameters_for(inputs.ends.raster, inputs.ends.noise, self._matching, REGISTRATION)

    def identity(self, inputs: Inputs) -> dict[str, Any]:
        assert isinstance(inputs, ScanPair)
        scans = inputs.moving, inputs.fixed
        return super().identity(inputs) | {
            "stiffness": self._matching.stiffness,
            "scans": digest_of(inputs.moving.values, inputs.moving.to_domain),
            "mask": digest_of(*(scan.visibility for scan in scans)),
        }

    def recorded(self, inputs: Inputs) -> dict[str, Any]:
        assert isinstance(inputs, ScanPair)
        more = {"stiffness": self._matching.stiffness, "zero": inputs.zero}
        return super().recorded(inputs) | more

    def _prepare(
        self, sources: Sequence[Source], check_size: Callable[[Domain, int], None]
    ) -> Inputs:
        model, options = self._matching.model, (self.input_options, self.masks_and_landmarks)
        pair = read_pair(sources, *options, model == "transport", check_size, likeliest)
        ends = aligned(pair.moving, pair.fixed, pair.landmarks, model, REGISTRATION.turns)
        return _Aligned(**vars(pair), ends=ends)
