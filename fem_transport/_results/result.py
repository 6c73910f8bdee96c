"""What geodesics and barycentres have in common."""

import io
import os
from collections.abc import Iterator
from numbers import Integral, Real
from pathlib import Path
from types import EllipsisType
from typing import Any

from fem_transport._arrays import Floats, Integers
from fem_transport._errors import InputError
from fem_transport._fem.domain import Mesh
from fem_transport._model.solution import Energy, Sweep
from fem_transport._options.parameters import Parameters
from fem_transport._paths.motion import snapped
from fem_transport._results.fields import Field
from fem_transport._results.functions import functions_of
from fem_transport._results.pictures.overview import overview
from fem_transport._results.pictures.painter import Painter
from fem_transport._results.record import Record
from fem_transport._results.storage.result import save_record


class Result:
    """Intensities are in the inputs' units. A barycentre's arrays have a leading axis of paths."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._paths: int | EllipsisType = 0 if record.weights is None else ...

    @property
    def images(self) -> Floats:
        """The images (K + 1, *grid[, C]) at the times k/K."""
        return self._record.as_intensities(self._record.images[self._paths])

    @property
    def sources(self) -> Floats:
        """What each step adds to the intensity: (K, *grid[, C])."""
        return self._record.as_images(self._record.sources[self._paths])

    @property
    def displacements(self) -> Floats:
        """How far each step moves each node: (K, *grid, d), along the axes, in domain units."""
        if self._record.has_velocities:
            raise AttributeError("A Benamou–Brenier result has velocities, not displacements.")
        return self._record.as_vectors(self._record.motion[self._paths])

    @property
    def velocities(self) -> Floats:
        """A Benamou–Brenier result's velocities (K, *grid, d), at the times (k + 1/2)/K."""
        if not self._record.has_velocities:
            raise AttributeError("Only a Benamou–Brenier result has velocities: see displacements.")
        return self._record.as_vectors(self._record.motion[self._paths])

    @property
    def positions(self) -> Floats:
        """The particles of a polished or material path: (K + 1, *mesh, d), in domain units."""
        if self._record.particles is None:
            raise AttributeError(
                "Only a polished result, or one of the material method, has positions."
            )
        return self._record.particles.positions[self._paths]

    @property
    def points(self) -> Floats:
        """The vertices (n, d) of a result on a mesh."""
        return self._mesh().points

    @property
    def cells(self) -> Integers:
        """The cells (m, vertices) of a result on a mesh, in VTK's order: counter-clockwise."""
        return self._mesh().cells

    @property
    def energy(self) -> Energy:
        """Each term and the total, for the images divided by `scale`."""
        return self._record.energy

    @property
    def scale(self) -> float:
        """What the inputs were divided by for the solve."""
        return self._record.scale

    @property
    def converged(self) -> bool:
        """False if the solve stopped short, as at `max_sweeps`. A warning has said why."""
        return self._record.converged

    @property
    def history(self) -> tuple[Sweep, ...]:
        """A row for each sweep."""
        return self._record.history

    @property
    def parameters(self) -> Parameters:
        """The parameters of the solve, with the defaults filled in."""
        return self._record.parameters

    def functions(self, k: int = 0, path: int = 0, *, time: float | None = None) -> dict[str, Any]:
        """Return the fields of time k/K, or of any `time`, as DOLFINx Functions.

        Collective over the ranks of the solve.

        They are Q1, or P1 on simplices, and lie on the mesh of the inputs. If those were arrays or
        files, they lie on the mesh of `path.xdmf`, which stands upright.

        Args:
            k: from 0 to the number of steps K.
            path: of a barycentre, the number of the input that the path leads to.
            time: a time from 0 to 1, in place of k. Within a step, each point has that step's
                displacement and source of the matter that is passing it.

        Returns:
            The "intensity" at that time, and the "displacement" and the "source" of the step that
            leaves it, which are zero at k = K. A displacement has the mesh's axes and units.

        Raises:
            InputError: if k, `path` or `time` is out of range.

        >>> sorted(ft.geodesic(a, b, steps=2).functions(1))
        ['displacement', 'intensity', 'source']
        """
        record = self._record
        for name, value, most in ("k", k, record.steps), ("path", path, len(record.energies) - 1):
            if not isinstance(value, Integral) or not 0 <= value <= most:
                raise InputError(f"{name} must be a whole number from 0 to {most}, not {value!r}.")
        if time is None:
            return functions_of(record, path, k)
        if k:
            raise InputError("Give k or time=, not both.")
        time = checked_time("time=", time)
        step, within = divmod(snapped(time * record.steps), 1)
        return functions_of(record, path, int(step), time if within else None)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a result folder, whole or not at all.

        Under MPI call it on all ranks of the solve, or on rank 0 alone.

        Args:
            folder: it is made if it is missing.
            overwrite: replace a result that it holds.

        Raises:
            InputError: if it holds a result, or a file with a name that a result needs.
            OSError: if it cannot be written.

        >>> ft.geodesic(a, b, steps=2).save("out")
        """
        record, request = self._record, (str(folder), bool(overwrite))
        fields = record.content.one_by_one()
        record.run.on_root(lambda: self._write(fields, folder, overwrite), request)

    def __repr__(self) -> str:
        size = " × ".join(map(str, self._record.domain.shape))
        return (
            f"<{type(self).__name__} on {size} nodes, {self._record.steps} steps, "
            f"energy {self.energy.total:.6g}{'' if self.converged else ', not converged'}>"
        )

    def _repr_png_(self) -> bytes:
        """Return the overview, for notebooks."""
        picture = io.BytesIO()
        overview(Painter(self._record)).save(picture, "PNG")
        return picture.getvalue()

    def _write(
        self, fields: Iterator[Field], folder: str | os.PathLike[str], overwrite: bool
    ) -> None:
        save_record(self._record, fields, folder, self._write_more, overwrite=overwrite)

    def _write_more(self, folder: Path) -> None:
        """Add the files that only one kind of result has."""

    def _mesh(self) -> Mesh:
        if not isinstance(self._record.domain, Mesh):
            raise AttributeError("Only a result on a mesh has points and cells.")
        return self._record.domain


def checked_time(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not -1e-12 <= float(value) <= 1 + 1e-12:
        raise InputError(f"{name} must be a time from 0 to 1, not {value!r}.")
    return min(max(float(value), 0.0), 1.0)
