"""A path of images, and the deformation that goes with it."""

import os
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from fem_transport._arrays import Floats
from fem_transport._errors import InputError
from fem_transport._record.flow import Flow
from fem_transport._results.result import Result

if TYPE_CHECKING:
    from fem_transport._results.warping import Warp


class Geodesic(Result):
    """The path of least energy from one image, at time 0, to another, at time 1."""

    @property
    def distance(self) -> float:
        """The square root of the energy."""
        return self._record.distance

    def at(self, t: float) -> Floats:
        """The image at any time from 0 to 1: its two stored neighbours, moved there and blended."""
        return self._record.as_images(self._flow.image(checked_time("t", t)))

    def deformation(self, to: float = 1.0, *, inverse: bool = False) -> Floats:
        """Where each node of time 0 is at time `to`: (*grid, d), in domain units.

        With `inverse`, where each node of time `to` was at time 0.
        """
        nodes = self._record.domain.coordinates()
        return self._record.as_vectors(self._flow.carry(nodes, *_span(to, inverse)))

    def jacobian(self, to: float = 1.0, *, inverse: bool = False) -> Floats:
        """The determinant (*grid) of the deformation's derivative: below one it compresses."""
        nodes = self._record.domain.coordinates()
        _, growth = self._flow.carry_volumes(nodes, *_span(to, inverse))
        return growth.reshape(self._record.domain.shape)

    def warp(
        self,
        source: ArrayLike | str | os.PathLike[str],
        to: float = 1.0,
        *,
        inverse: bool = False,
        labels: bool = False,
    ) -> NDArray[Any]:
        """Carry a picture, a label map or points from time 0 to time `to`, or back.

        `source` is an array or a file. An array (N, d) or (d,) holds points, as pixel indices
        (row, column) of the input. Pixels are the second input's at time 1, else the first's.
        """
        return self._warp(to, inverse).anything(source, labels)

    def _warp(self, to: float, inverse: bool) -> "Warp":
        from fem_transport._results.warping import Warp

        return Warp(self._record, self._flow, *_span(to, inverse))

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self._record)


def checked_time(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not -1e-12 <= float(value) <= 1 + 1e-12:
        raise InputError(f"{name} must be a time from 0 to 1, not {value!r}.")
    return min(max(float(value), 0.0), 1.0)


def _span(to: float, inverse: bool) -> tuple[float, float]:
    time = checked_time("--to", to)
    return (time, 0.0) if inverse else (0.0, time)
