"""Sweep until the residuals are small, and keep the observer informed."""

import math
import time
from contextlib import closing
from dataclasses import asdict, dataclass, field

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import flag
from fem_transport._fem.domain import Domain
from fem_transport._fem.parallel.collective import fail_together
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Energy, Solution, Sweep
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.benamou_brenier.lagrangian import Lagrangian
from fem_transport._solvers.benamou_brenier.penalties import Penalties
from fem_transport._solvers.benamou_brenier.potential import Potential
from fem_transport._solvers.benamou_brenier.strips import Strips
from fem_transport._solvers.observer import Header, Observer

# The first sweeps find the problem's scale. Later ones are measured only now and then.
_OPENING = 4
_MEASURE_EVERY = 10
# The penalties change ever more rarely, as the method converges only while they rest.
_RESTART_GROWTH = 1.1


@dataclass
class _IterationState:
    """This says where the iteration stands. The energy and the residual are the last row's."""

    sweep: int = 0
    restarted: int = 0
    residual: float = 0.0
    energy: Energy = field(default_factory=lambda: Energy(0.0, 0.0, 0.0))
    history: list[Sweep] = field(default_factory=list)

    @classmethod
    def of(cls, header: Header) -> "_IterationState":
        rows = [Sweep(**row) for row in header["history"]]
        energy = Energy(**header["energy"])
        return cls(header["sweep"], header["restarted"], header["residual"], energy, rows)

    def finished(self, parameters: Parameters) -> bool:
        measured = bool(self.history) and self.history[-1].sweep == self.sweep
        return measured and (self.residual <= parameters.tol or self.sweep >= parameters.max_sweeps)


def prepare(problem: Problem, parameters: Parameters, comm: MPI.Comm) -> None:
    """Do nothing, since there is nothing to compile ahead."""


def solve(
    problem: Problem, parameters: Parameters, comm: MPI.Comm, time_groups: int, observer: Observer
) -> Solution:
    """Find the path between two grey images. The ranks divide it into strips, not time groups."""
    assert problem.start is not None
    domain, first, last = problem.domain, problem.start[:, 0], problem.ends[0][:, 0]
    layout = Strips(domain, parameters.steps, comm)
    potential = Potential(
        domain, layout, parameters.steps, parameters.delta, parameters.source == "fisher-rao"
    )
    with closing(potential):
        lagrangian = Lagrangian(first, last, layout, potential, parameters.delta)
        # What overflows shows in the residuals, and is reported from there.
        with np.errstate(all="ignore"):
            progress = _iterate(lagrangian, layout, domain, parameters, observer)
    return Solution(
        images=_time_first(layout.gather(lagrangian.state.theta[..., None])),
        motion=_time_first(layout.gather(lagrangian.velocities())),
        sources=_time_first(layout.gather(lagrangian.sources()[..., None])),
        energies=(progress.energy,),
        converged=progress.residual <= parameters.tol,
        history=tuple(progress.history),
        has_velocities=True,
    )


def _iterate(
    lagrangian: Lagrangian,
    layout: Strips,
    domain: Domain,
    parameters: Parameters,
    observer: Observer,
) -> _IterationState:
    progress = _resume(lagrangian, layout, observer)
    began = time.perf_counter() - (progress.history[-1].seconds if progress.history else 0)
    level = 0, parameters.steps, domain.node_count
    while not progress.finished(parameters):
        sweep = progress.sweep = progress.sweep + 1
        opening = sweep <= _OPENING
        regular = opening or sweep % _MEASURE_EVERY == 0
        if regular or sweep >= parameters.max_sweeps:
            energy, primal, dual, change, natural = lagrangian.measured_sweep()
            if not math.isfinite(energy.total + primal + dual):  # All ranks have the same sums.
                cause = (
                    f"The energy overflows. Choose {flag('delta')} or {flag('scale')} nearer to 1."
                )
                fail_together(layout.comm, cause)
            progress.energy, progress.residual = energy, max(primal, dual)
            seconds = layout.comm.bcast(time.perf_counter() - began)
            row = Sweep(*level, sweep, energy.total, seconds, change)
            progress.history.append(row)
            observer.report(row)
            if regular and sweep >= _RESTART_GROWTH * progress.restarted:
                progress.restarted = sweep
                lagrangian.restart(natural if opening else lagrangian.balanced_penalties())
        else:
            lagrangian.sweep()
        if observer.wants_checkpoint(progress.finished(parameters)):
            observer.store(
                {"progress": asdict(progress), "penalties": list(lagrangian.penalties)},
                ((name, layout.gather(strip)) for name, strip in lagrangian.fields()),
            )
    return progress


def _resume(lagrangian: Lagrangian, layout: Strips, observer: Observer) -> _IterationState:
    """Load the observer's checkpoint, if it has one."""
    header = observer.stored_header()
    if header is None:
        return _IterationState()
    lagrangian.penalties = Penalties(*header["penalties"])
    for name, strip in lagrangian.fields():
        strip[:] = observer.stored_field(name)[layout.nodes]
    return _IterationState.of(header["progress"])


def _time_first(field: Floats) -> Floats:
    """Reorder a field (n, time, ·) as a solution's (1, time, n, ·)."""
    return np.ascontiguousarray(field.swapaxes(0, 1))[None]
