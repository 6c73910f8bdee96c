"""The folder of a geodesic or a barycentre."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._domain import Mesh
from fem_transport._formats.movies import write_gif
from fem_transport._model.solution import Energy
from fem_transport._record.record import Record
from fem_transport._store.archive import summary_of, write_arrays
from fem_transport._store.folder import Folder, save_folder
from fem_transport._store.nifti_frames import write_nifti_frames
from fem_transport._store.xdmf import write_xdmf
from fem_transport._viz.overview import animation, overview
from fem_transport._viz.painter import Painter


def save_record(record: Record, folder: Folder, *, overwrite: bool) -> None:
    """Write all the files of a result."""

    def write(staging: Path) -> None:
        write_xdmf(record, staging / "path.xdmf")
        painter = Painter(record)
        overview(painter).save(staging / "overview.png", compress_level=2)
        write_gif(staging / "path.gif", *animation(painter))
        if record.weights is not None:
            painter.frame(record.images[0, 0], 0, 0).save(staging / "barycentre.png")
        write_nifti_frames(record, staging)
        write_arrays(staging, _arrays(record))

    save_folder(folder, _summary(record), write, overwrite=overwrite)


def _arrays(record: Record) -> dict[str, NDArray[Any]]:
    motion = "velocities" if record.has_velocities else "displacements"
    arrays: dict[str, NDArray[Any]] = {
        "images": record.as_images(record.images),
        motion: record.as_vectors(record.motion),
        "sources": record.as_images(record.sources),
    }
    if record.weights is None:
        arrays = {name: array[0] for name, array in arrays.items()}
    else:
        arrays["barycentre"] = arrays["images"][0, 0]
    if isinstance(record.domain, Mesh):
        arrays |= {"points": record.domain.points, "cells": record.domain.cells.astype(np.int64)}
    return arrays


def _summary(record: Record) -> dict[str, Any]:
    entries: dict[str, Any] = {
        "energy": _parts(record.energy),
        "distance": record.distance,
        "converged": record.converged,
        "quadrature": record.quadrature,
    }
    if record.weights is not None:
        entries["weights"] = record.weights
        # Both beside and under "energy", so that a path reads like an energy and like a summary.
        entries["paths"] = [{**_parts(e), "energy": _parts(e)} for e in record.energies]
    return summary_of(
        "geodesic" if record.weights is None else "barycentre",
        record.parameters,
        record.scale,
        record.run,
        **entries,
        grid=None if isinstance(record.domain, Mesh) else asdict(record.domain),
        inputs=[asdict(placement) for placement in record.placements],
        history=[vars(row) for row in record.history],
    )


def _parts(energy: Energy) -> dict[str, Any]:
    extra = {"extra": energy.extra} if energy.extra else {}
    return {**asdict(energy), **extra, "total": energy.total}
