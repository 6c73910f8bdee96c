"""Register one image to another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi4py import MPI

from fem_transport._errors import InputError, flag, warn
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.parallel.collective import on_root
from fem_transport._io.inputs import Source
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._io.inputs.scan_pair import ScanPair, read_pair
from fem_transport._model.solution import Solution, energy_of
from fem_transport._options.declaration import chosen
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
        return registration_result(solution, inputs, parameters, run, pair.doubts + doubts)

    return job.finish(solution, build, everywhere)


@dataclass(frozen=True, kw_only=True)
class _AlignedPair(ScanPair):
    ends: Ends
    digests: dict[str, str]  # These stand for the whole scans, which are too large to keep.
    doubts: tuple[str, ...]  # These concern the masks.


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
        carries_mass = self.matching.carries_mass
        pair, moving, fixed = read_pair(sources, *options, carries_mass, check_size, likeliest)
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
        return _AlignedPair(**vars(pair), ends=ends, digests=digests, doubts=doubts)
