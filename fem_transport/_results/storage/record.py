"""A geodesic or a barycentre as a summary and arrays, and back."""

import math
from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any
from zipfile import ZipFile

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain, Grid, Mesh
from fem_transport._io.geometry import geometry_from
from fem_transport._io.placement import Placement
from fem_transport._model.solution import Energy, Polish, Sweep
from fem_transport._options.declaration import real
from fem_transport._options.inputs import zero_of
from fem_transport._options.parameters import Parameters
from fem_transport._results.fields import Field, Fields, ParticlePaths
from fem_transport._results.record import Record, RegistrationParameters
from fem_transport._results.run import Run
from fem_transport._results.storage.archive import (
    RUN_ENTRIES,
    Arrays,
    GrowingArray,
    Json,
    add_arrays,
    summary_of,
)

# A reader of format 2 takes these facts of an input's geometry for damage.
_STATED_SINCE_3 = {"durations", "start", "time_unit", "spaces", "to_qform", "itk"}


def begin_arrays(record: Record, archive: ZipFile) -> Callable[[Field], None]:
    """Write all arrays but the fields, and return the function that adds those one by one."""
    paths = () if record.weights is None else (len(record.weights),)
    grid, d, steps = record.domain.shape, record.domain.dimension, record.steps
    image = *grid, *[record.channels] * (record.channels > 1)
    motion = "velocities" if record.has_velocities else "displacements"
    growing = {
        "images": GrowingArray(archive, "images", (*paths, steps + 1, *image)),
        "motion": GrowingArray(archive, motion, (*paths, steps, *grid, d)),
        "sources": GrowingArray(archive, "sources", (*paths, steps, *image)),
    }
    if record.particles is not None:
        mesh = record.particles.paths[0].mesh
        positions = GrowingArray(archive, "positions", (*paths, steps + 1, *mesh.shape, d))
        nodes = mesh.coordinates()
        for shift in (each for path in record.particles.paths for each in path.shifts):
            positions.extend(nodes + shift)
    add_arrays(archive, _small_arrays(record).items())

    def add(field: Field) -> None:
        is_image = field.name == "images"
        growing[field.name].extend(
            record.as_intensities(field.values) if is_image else field.values
        )

    return add


def _small_arrays(record: Record) -> Arrays:
    arrays: Arrays = {}
    if record.particles is not None and record.particles.paths[0].rates is not None:
        rates = np.array([path.rates for path in record.particles.paths])
        arrays["rates"] = rates[0] if record.weights is None else rates
    if record.weights is not None:
        arrays["barycentre"] = record.as_intensities(record.end(0, 0))
    if record.visibility is not None:
        arrays["visibility"] = record.visibility.reshape(-1, *record.domain.shape)
    if isinstance(record.domain, Mesh):
        arrays |= {"points": record.domain.points, "cells": record.domain.cells.astype(np.int64)}
    return arrays


def describe(record: Record) -> Json:
    entries: dict[str, Any] = {
        "energy": _parts(record.energy),
        "distance": record.distance,
        "converged": record.converged,
        "quadrature": record.quadrature,
        **({} if record.polish is None else {"polish": asdict(record.polish)}),
    }
    if record.energy.extra or record.particles is not None:
        entries["format"] = 2  # A reader of format 1 would miss these terms, or the positions.
    if record.particles is not None and record.particles.paths[0].rates is not None:
        entries["format"] = 3  # A reader of format 2 would draw other frames.
    inputs = [_placement_entry(placement) for placement in record.placements]
    if any(_STATED_SINCE_3.intersection(entry["stated"] or ()) for entry in inputs):
        entries["format"] = 3
    if record.weights is not None:
        entries["weights"] = record.weights
        # Both beside and under "energy", so that a path reads like an energy and like a summary.
        entries["paths"] = [{**_parts(e), "energy": _parts(e)} for e in record.energies]
    if record.doubts is not None:
        entries |= {"reliable": not record.doubts, "doubts": record.doubts}
    kind = "registration" if record.is_registration else "geodesic"
    return summary_of(
        kind if record.weights is None else "barycentre",
        record.parameters,
        record.scale,
        record.run,
        **entries,
        grid=None if isinstance(record.domain, Mesh) else asdict(record.domain),
        inputs=inputs,
        history=[vars(row) for row in record.history],
    )


def _placement_entry(placement: Placement) -> Json:
    entry = asdict(placement)
    if stated := entry["stated"]:
        unset = [
            n for n in _STATED_SINCE_3 if not isinstance(stated[n], np.ndarray) and not stated[n]
        ]
        entry["stated"] = {name: value for name, value in stated.items() if name not in unset}
    return entry


def _parts(energy: Energy) -> dict[str, Any]:
    extra = {"extra": energy.extra} if energy.extra else {}
    return {**asdict(energy), **extra, "total": energy.total}


def record_from(summary: Json, arrays: Arrays) -> Record:
    """Raises any of the errors that `archive.read_result` reports as damage."""
    options = dict(summary["parameters"])
    scale = real("scale", options.pop("scale"))
    model = {f.name: options.pop(f.name) for f in fields(Parameters) if f.name in options}
    model.setdefault("polish", "off")  # Older results have no such entry.
    is_registration = summary.get("kind") == "registration"
    parameters = (RegistrationParameters if is_registration else Parameters)(**model)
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
    nodal = Fields(
        *(a.reshape(*a.shape[:2], domain.node_count, -1) for a in (images, motion, sources))
    )
    nodal.images[:] -= zero_of(options)
    content: Fields | ParticlePaths = nodal
    if "positions" in arrays:
        positions = arrays["positions"][None] if weights is None else arrays["positions"]
        mesh, shifts = _moving_mesh(positions, domain, paths, steps)
        rates = (
            arrays["rates"].reshape(paths, mesh.node_count, steps, 2) if "rates" in arrays else None
        )
        content = ParticlePaths.of(
            mesh,
            shifts,
            domain,
            [(x[0], x[-1]) for x in nodal.images],
            parameters,
            scale,
            rates,
            nodal,
        )
    visibility = arrays.get("visibility")
    return Record(
        content=content,
        energies=tuple(_energy(e) for e in energies),
        weights=weights,
        converged=bool(summary["converged"]),
        history=tuple(_sweep(row) for row in summary["history"]),
        domain=domain,
        placements=placements,
        scale=scale,
        parameters=parameters,
        run=Run(
            **{key: summary[key] for key in RUN_ENTRIES if key in summary},
            options=options,
        ),
        quadrature=int(summary.get("quadrature", 1)),
        polish=Polish.from_entry(summary["polish"]) if "polish" in summary else None,
        has_velocities=inviscid,
        is_registration=is_registration,
        doubts=tuple(map(str, summary["doubts"])) if "doubts" in summary else None,
        visibility=None if visibility is None else visibility.reshape(paths, domain.node_count),
    )


def _domain(summary: Json, arrays: Arrays, shape: tuple[int, ...], periodic: bool) -> Domain:
    if "cells" in arrays:
        points, cells = arrays["points"].astype(float), arrays["cells"].astype(np.int64)
        used = np.array_equal(np.unique(cells), np.arange(len(points)))
        widths = points.shape[1:] + cells.shape[1:]
        if widths not in ((2, 3), (2, 4), (3, 4), (3, 8)) or not used:
            raise ValueError("the cells do not fit the points")
        return Mesh(points, cells)
    if len(shape) not in (1, 2, 3) or min(shape) < 2:
        raise ValueError(f"{shape} is not the shape of a grid")
    if "grid" not in summary:
        return Grid.of_pixels(shape, periodic)
    spacing = np.array(summary["grid"]["spacing"], dtype=float)
    if spacing.shape != (len(shape),) or not (spacing > 0).all():
        raise ValueError("the grid's spacing does not fit the arrays")
    return Grid(shape, tuple(spacing.tolist()), periodic)


def _moving_mesh(positions: Floats, domain: Domain, paths: int, steps: int) -> tuple[Grid, Floats]:
    """It spans the domain. Also gives the shifts of its nodes."""
    shape, d = positions.shape[2:-1], domain.dimension
    fits = positions.shape == (paths, steps + 1, *shape[:d], d) and len(shape) == d
    if not isinstance(domain, Grid) or not fits or min(shape) < 2:
        raise ValueError("the positions do not fit the grid")
    mesh = domain.with_cells(np.subtract(shape, int(not domain.periodic)))
    return mesh, positions.reshape(paths, steps + 1, -1, d) - mesh.coordinates()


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
            stated=geometry_from(entry["stated"]) if entry.get("stated") else None,
        )
        for entry in summary["inputs"]
    )


def _matrix(rows: Any, size: int) -> Floats | None:
    return None if rows is None else np.array(rows, dtype=float).reshape(size, size)


def _energy(entry: Json) -> Energy:
    transport, source, viscous = (float(entry[f.name]) for f in fields(Energy))
    extra = {name: float(value) for name, value in entry.get("extra", {}).items()}
    energy = Energy(transport, source, viscous, extra)
    if not math.isclose(energy.total, entry.get("total", energy.total), rel_tol=1e-3, abs_tol=1e-9):
        raise ValueError("the energy's terms do not add up to its total")
    return energy


def _sweep(row: Json) -> Sweep:
    values: list[Any] = [
        math.nan if row.get(f.name) is None else row[f.name] for f in fields(Sweep)
    ]
    return Sweep(*values)
