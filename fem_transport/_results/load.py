"""A result folder, read back. Nothing is ever unpickled."""

import json
import math
import os
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._domain import Domain, Grid, Mesh
from fem_transport._domain.placement import Placement
from fem_transport._errors import InputError
from fem_transport._model.options import real
from fem_transport._model.parameters import Parameters
from fem_transport._model.solution import Energy, Sweep
from fem_transport._record.record import Record
from fem_transport._record.run import Run
from fem_transport._results.barycentre import Barycentre
from fem_transport._results.geodesic import Geodesic
from fem_transport._store.archive import FORMAT
from fem_transport._store.folder import ARRAYS, CHECKPOINT, SUMMARY, locate

type Json = dict[str, Any]
type Arrays = dict[str, NDArray[Any]]

_RUN_ENTRIES = ("ranks", "time_groups", "seconds", "versions")
_DAMAGE = (
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError),
    *(EOFError, FileNotFoundError, zipfile.BadZipFile, zlib.error, TokenError),
)


def load(folder: str | os.PathLike[str]) -> Geodesic | Barycentre | Floats:
    """The geodesic, the barycentre or the matrix of distances that a folder holds."""
    path = Path(folder)
    _require_summary(path)
    file = SUMMARY
    try:
        summary = json.loads(locate(path, SUMMARY).read_bytes())
        version = summary["format"]
        if version == FORMAT:
            file = ARRAYS
            arrays = _read_arrays(locate(path, ARRAYS))
            file = f"{SUMMARY} with {ARRAYS}"
            if summary.get("kind") == "distances":
                return arrays["distances"]
            record = _record(summary, arrays)
            return Geodesic(record) if record.weights is None else Barycentre(record)
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"The result in {path} is damaged ({file}: {cause}).") from error
    raise InputError(
        f"The result in {path} has format {version!r}, and this version of fem-transport reads "
        f"format {FORMAT}. A newer version may read it."
    )


def load_path(folder: str | os.PathLike[str], index: int) -> Geodesic:
    """A folder's geodesic, or the path from its barycentre to the input `index`."""
    result = load(folder)
    if isinstance(result, np.ndarray):
        raise InputError(
            f"{folder} holds distances and no path: see distances.csv and distances.png there."
        )
    paths = result.paths if isinstance(result, Barycentre) else (result,)
    if not 0 <= index < len(paths):
        raise InputError(f"--path must be from 0 to {len(paths) - 1} for {folder}, not {index}.")
    return paths[index]


def _require_summary(path: Path) -> None:
    if not path.exists():
        raise FileNotFoundError(f"There is no result folder {path}.")
    if not path.is_dir():
        raise InputError(f"{path} is a file. Give the result's folder, which holds {SUMMARY}.")
    if not locate(path, SUMMARY).exists():
        advice = " Its run was interrupted: repeat it with --resume." * (path / CHECKPOINT).exists()
        raise InputError(f"{path} holds no complete result: it has no {SUMMARY}.{advice}")


def _read_arrays(file: Path) -> Arrays:
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                try:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                except MemoryError as error:
                    raise ValueError(f"{name} claims more than the memory holds") from error
            if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
                raise ValueError(f"{name} holds something other than finite numbers")
            arrays[name.removesuffix(".npy")] = array
    return arrays


def _record(summary: Json, arrays: Arrays) -> Record:
    options = dict(summary["parameters"])
    scale = real("scale", options.pop("scale"))
    model = {f.name: options.pop(f.name) for f in fields(Parameters) if f.name in options}
    parameters = Parameters(**model)
    weights = np.array(summary["weights"], dtype=float) if "weights" in summary else None
    inviscid = "velocities" in arrays
    names = ("images", "velocities" if inviscid else "displacements", "sources")
    images, motion, sources = (
        np.asarray(arrays[name][None] if weights is None else arrays[name], dtype=float)
        for name in names
    )
    domain = _domain(summary, arrays, motion.shape[2:-1], parameters.periodic)
    paths, steps = 1 if weights is None else len(weights), parameters.steps
    energies = [summary["energy"]] if weights is None else summary["paths"]
    placements = _placements(summary, domain, 2 if weights is None else paths)
    colour = images.shape[2 + len(domain.shape) :][:1]
    if (
        images.shape != (paths, steps + 1, *domain.shape, *colour)
        or sources.shape != (paths, steps, *domain.shape, *colour)
        or motion.shape != (paths, steps, *domain.shape, domain.dimension)
        or len(energies) != paths
    ):
        raise ValueError("the shapes of the arrays do not fit the summary")
    return Record(
        images=images.reshape(paths, steps + 1, domain.node_count, -1),
        motion=motion.reshape(paths, steps, domain.node_count, -1),
        sources=sources.reshape(paths, steps, domain.node_count, -1),
        energies=tuple(_energy(e) for e in energies),
        weights=weights,
        converged=bool(summary["converged"]),
        history=tuple(_sweep(row) for row in summary["history"]),
        domain=domain,
        placements=placements,
        scale=scale,
        parameters=parameters,
        run=Run(
            **{key: summary[key] for key in _RUN_ENTRIES if key in summary},
            options=options,
        ),
        quadrature=int(summary.get("quadrature", 1)),
        has_velocities=inviscid,
    )


def _domain(summary: Json, arrays: Arrays, shape: tuple[int, ...], periodic: bool) -> Domain:
    if "cells" in arrays:
        points, cells = arrays["points"].astype(float), arrays["cells"].astype(np.int64)
        used = np.array_equal(np.unique(cells), np.arange(len(points)))
        if points.shape[1:] != (2,) or cells.shape[1:] != (4,) or not used:
            raise ValueError("the cells do not fit the points")
        return Mesh(points, cells)
    if len(shape) not in (2, 3) or min(shape) < 2:
        raise ValueError(f"{shape} is not the shape of a grid")
    if "grid" not in summary:
        return Grid.of_pixels(shape, periodic)
    spacing = np.array(summary["grid"]["spacing"], dtype=float)
    if spacing.shape != (len(shape),) or not (spacing > 0).all():
        raise ValueError("the grid's spacing does not fit the arrays")
    return Grid(shape, tuple(spacing.tolist()), periodic)


def _placements(summary: Json, domain: Domain, count: int) -> tuple[Placement, ...]:
    if "inputs" not in summary:
        to_domain = np.diag([*domain.spacing, 1]) if isinstance(domain, Grid) else None
        return tuple(Placement(f"image {i + 1}", domain.shape, to_domain) for i in range(count))
    if len(summary["inputs"]) != count:
        raise ValueError(f"there should be {count} inputs")
    return tuple(
        Placement(
            name=str(entry["name"]),
            shape=tuple(int(n) for n in entry["shape"]),
            to_domain=_matrix(entry["to_domain"], domain.dimension + 1),
            to_world=_matrix(entry["to_world"], 4),
            nifti=bool(entry["nifti"]),
        )
        for entry in summary["inputs"]
    )


def _matrix(rows: Any, size: int) -> Floats | None:
    return None if rows is None else np.array(rows, dtype=float).reshape(size, size)


def _energy(entry: Json) -> Energy:
    transport, source, viscous = (float(entry[f.name]) for f in fields(Energy))
    extra = {name: float(value) for name, value in entry.get("extra", {}).items()}
    return Energy(transport, source, viscous, extra)


def _sweep(row: Json) -> Sweep:
    values: list[Any] = [
        math.nan if row.get(f.name) is None else row[f.name] for f in fields(Sweep)
    ]
    return Sweep(*values)
