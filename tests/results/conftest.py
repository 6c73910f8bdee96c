"""Results with known deformations, built without a solver."""

import numpy as np
import pytest

from fem_transport._cli.main import _parser
from fem_transport._errors import command_line
from fem_transport._fem.domain import Grid, Mesh
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._io.placement import Placement
from fem_transport._model.solution import Energy, Solution, Sweep
from fem_transport._results.build import barycentre_result, geodesic_result
from fem_transport._results.run import Run
from fem_transport._solvers import checked_parameters

RUN = Run(2, 2, 1.5, {"numpy": "2"}, {"invert": False})
HISTORY = (Sweep(0, 2, 25, 1, 0.5, 0.1, 0.01), Sweep(1, 4, 81, 1, 0.4, 0.2, 0.001))


class Known:
    """A blob that a uniform translation carries from START by SHIFT, and its relatives."""

    START = np.array([0.3, 0.25, 0.4])
    SHIFT = np.array([0.2, 0.4, 0.1])
    SCALE = 0.7

    def blob(self, domain, t, shift=None):
        d = domain.dimension
        x = domain.coordinates() - self.START[:d] - t * (self.SHIFT if shift is None else shift)[:d]
        if domain.periodic:
            x -= domain.extent * np.round(x / domain.extent)
        return np.exp(-(x**2).sum(-1) / 0.1**2)

    def geodesic(self, domain=(33, 33), *, placements=None, **options):
        solution, inputs, parameters = self._solve(domain, [self.SHIFT], placements, **options)
        return geodesic_result(solution, inputs, parameters, RUN)

    def barycentre(self, domain=(33, 33), *, placements=None, **options):
        shifts = [self.SHIFT, self.SHIFT * [1, 0, 0], self.SHIFT * [0, 1, 0]]
        solution, inputs, parameters = self._solve(domain, shifts, placements, **options)
        return barycentre_result(solution, inputs, parameters, [0.75, 0.25, 0], RUN)

    def ring(self, radial=4, around=24):
        """A mesh with a hole."""
        r, angle = np.meshgrid(np.linspace(0.15, 0.5, radial + 1), np.arange(around) / around)
        z = (r * np.exp(2j * np.pi * angle)).ravel() + 0.5 + 0.5j
        n = np.arange(z.size).reshape(r.shape)
        after = np.roll(n, -1, axis=0)
        cells = np.stack([n[:, :-1], n[:, 1:], after[:, 1:], after[:, :-1]], -1).reshape(-1, 4)
        return Mesh(np.column_stack([z.real, z.imag]), cells)

    def _solve(self, domain, shifts, placements, channels=1, field=None, energy=None, **options):
        options = {"steps": 4, "boundary": "free"} | options
        parameters = checked_parameters(**options)
        if isinstance(domain, tuple):
            domain = Grid.of_pixels(domain, parameters.periodic)
        steps, x = parameters.steps, domain.coordinates()
        times = np.arange(steps + 1) / steps
        tint = np.linspace(1, 0.5, channels)
        images = np.array([[self.blob(domain, t, s) for t in times] for s in shifts])
        images = images[..., None] * tint
        inviscid = parameters.method == "benamou-brenier"
        duration = 1 if inviscid else 1 / steps
        motion = [field(x) if field else 0 * x + s[: x.shape[1]] * duration for s in shifts]
        solution = Solution(
            images,
            np.repeat(np.array(motion)[:, None], steps, axis=1),
            0.01 * np.diff(images, axis=1),
            tuple(energy or Energy(0.25 + i, 0.1, 0.05) for i in range(len(shifts))),
            True,
            HISTORY,
            has_velocities=inviscid,
        )
        given = images[0, [0, -1]] if len(shifts) == 1 else images[:, -1]
        to_domain = np.diag([*domain.spacing, 1]) if isinstance(domain, Grid) else None
        placements = placements or [
            Placement(f"{name}.png", domain.shape, to_domain) for name in "abc"[: len(given)]
        ]
        inputs = Inputs(given * self.SCALE, domain, self.SCALE, tuple(placements), ())
        return solution, inputs, parameters


@pytest.fixture(scope="session")
def known():
    return Known()


@pytest.fixture
def cli():
    """Runs one of the result commands in this process."""
    parser = _parser()

    def run(*words):
        args = parser.parse_args(map(str, words))
        with command_line():
            args.run(args)

    return run
