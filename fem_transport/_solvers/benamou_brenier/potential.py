"""Take the elliptic step, which finds the potential that best restores the continuity equation."""

import numpy as np
from scipy import fft, sparse

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain
from fem_transport._fem.parallel.collective import fail_together
from fem_transport._solvers.benamou_brenier.forms import assemble
from fem_transport._solvers.benamou_brenier.gradient import gradient_at
from fem_transport._solvers.benamou_brenier.helmholtz import OPTIONS_PREFIX, Helmholtz
from fem_transport._solvers.benamou_brenier.penalties import Penalties
from fem_transport._solvers.benamou_brenier.strips import Strips

# This is relative to the domain's lowest eigenvalue. A smaller shift would act only on constants,
# which the load lacks.
_SMALLEST_SHIFT = 1e-9


class Potential:
    """This solves −r_t ∂ₜ²p − r_x Δp + δ p = f + div w (section 6 of the paper).

    There is no flux through the walls or the two ends in time. Under the Fisher–Rao source, √δ p
    counts as one more slope of p, the last. Its velocity is the rate of growth, and the term δ p
    gets the factor r_x like the other slopes' terms.

    Fields are (m, K) on this rank's strip, at the middle of each step. All methods are collective.
    """

    def __init__(
        self, domain: Domain, layout: Strips, steps: int, delta: float, fisher_rao: bool = False
    ) -> None:
        self._domain, self._layout, self._steps, self._delta = domain, layout, steps, delta
        self.fisher_rao = fisher_rao
        self._matrices = assemble(domain)
        #: This is the volume that each node of the whole domain stands for.
        self.volumes: Floats = self._matrices.volumes

        matrix, self._directions = gradient_at(layout.nodes, domain)
        if fisher_rao:
            growth = delta**0.5 * sparse.eye_array(domain.node_count, format="csr")[layout.nodes]
            matrix = sparse.vstack([matrix, growth], format="csr")
            self._directions = np.pad(self._directions, ((0, 1), (0, 0), (0, 0)))
        self._gradient = matrix[:, layout.patch]
        weights = np.tile(self.volumes[layout.nodes], len(self._directions))
        self._divergence = -(self._gradient.T @ sparse.diags_array(weights)).tocsr()
        self._strip = np.searchsorted(layout.patch, layout.nodes)
        self.slope_shape = (len(self._directions), len(layout.nodes), steps)

        self._helmholtz: Helmholtz | None = None
        self._penalties: Penalties | None = None
        self._modes = np.zeros((len(layout.modes), domain.node_count))
        self._failure = ""

    def solve(self, f: Floats, w: Floats, penalties: Penalties) -> tuple[Floats, Floats]:
        """Return the potential (m, K) and its slopes (S, m, K).

        Under the quadratic source, the mean of f must be zero.
        """
        load = self._divergence @ w.reshape(-1, self._steps)
        load[self._strip] += self.volumes[self._layout.nodes, None] * f
        load /= penalties.space
        loads = self._layout.to_modes(fft.dct(load, norm="ortho").T)
        if len(loads) and not self._failure:
            try:
                self._modes = self._solver(penalties).solve(loads)
            except ArithmeticError as error:
                self._failure = str(error)
        if len(loads) and self._layout.modes[0] == 0 and not self.fisher_rao:
            self._modes[0] -= np.average(self._modes[0], weights=self.volumes)
        p = fft.idct(self._layout.to_patch(self._modes).T, norm="ortho")
        return p[self._strip], (self._gradient @ p).reshape(self.slope_shape)

    def check(self) -> None:
        """Raise on all ranks if a linear solve has failed on any."""
        advice = f"Check the PETSc options that begin with -{OPTIONS_PREFIX}."
        cause = f"The elliptic step failed ({' '.join(self._failure.split())}). {advice}"
        fail_together(self._layout.comm, cause if self._failure else None)

    def square(self) -> float:
        """Return this rank's part of ∫∫ p² for the last solution, integrated exactly."""
        return float(np.sum(self._modes.T * (self._matrices.mass @ self._modes.T))) / self._steps

    def vectors(self, slopes: Floats) -> Floats:
        """Return the gradients (m, K, d) that have these slopes."""
        return np.einsum("smk,smd->mkd", slopes, self._directions)

    def close(self) -> None:
        if self._helmholtz is not None:
            self._helmholtz.close()
            self._helmholtz = None

    def _solver(self, penalties: Penalties) -> Helmholtz:
        if self._helmholtz is None or penalties != self._penalties:
            self.close()
            frequency = 2 * self._steps * np.sin(np.pi / 2 * self._layout.modes / self._steps)
            reaction = self._delta * (penalties.space if self.fisher_rao else 1)
            shifts = (penalties.time * frequency**2 + reaction) / penalties.space
            shifts = np.maximum(shifts, _SMALLEST_SHIFT / self._domain.extent.max() ** 2)
            self._helmholtz = Helmholtz(self._domain, self._matrices, shifts)
            self._penalties = penalties
        return self._helmholtz
