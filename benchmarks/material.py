"""The method in material coordinates. docs/performance.md describes these cases."""

import json
from typing import Any

import numpy as np
from cases import MODEL, median_timed, middle_score, output_of, pair, timed
from pages import Manual

import fem_transport as ft


def with_frames(*ends: np.ndarray, **options: Any) -> ft.Geodesic:
    """Particles draw their frames only when asked, so a solve alone would flatter them."""
    path = ft.geodesic(*ends, **MODEL, **options)
    assert len(path.images) == len(path.displacements) + 1
    return path


def both_methods(manual: Manual, quick: bool) -> None:
    rows, ratios = [], []
    for name in "front", "showers", "swirl":
        case = {key: x[::8, ::8] if quick else x for key, x in pair(name).items()}
        ends = case["a"], case["b"]
        with_frames(*ends, size=9, start="blend")  # This compiles.
        default, slow = timed(with_frames, *ends)
        material, fast = median_timed(5, with_frames, *ends, method="material")
        ratios.append(slow / fast)
        paths = default, material
        energies = f"{material.energy.total / default.energy.total:.2f}"
        scores = (f"{middle_score(case, path.at(0.5)):.2f}" for path in paths)
        times = f"{slow:.1f}", f"{fast:.2f}", f"{slow / fast:.0f}"
        rows.append([f"`{name}`", *times, energies, *scores])
    header = ["pair", "default, s", "material, s", "ratio", "material's energy over the default's"]
    manual.table("both-methods", [*header, "default's score", "material's score"], rows)
    manual.text(
        "headline-material",
        f"For the small motions of two radar pairs and a synthetic one, `--method material` is "
        f"{min(ratios):.0f} to {max(ratios):.0f} times faster, frames included.",
    )


def material_sizes(manual: Manual, quick: bool) -> None:
    cases = [(1025, 2, 8, 1), (1025, 2, 8, 2), (2049, 2, 2, 1), (128, 3, 2, 1)]
    rows = []
    for side, dimension, steps, ranks in cases:
        side = side // 10 if quick else side
        found = json.loads(output_of("material_size.py", side, dimension, steps, ranks=ranks))
        size = f"{side}{'²' if dimension == 2 else '³'}"
        measures = (f"{found[name]:.2f}" for name in ("solve", "peak", "save", "saved_peak"))
        rows.append([size, steps, ranks, *measures, f"{found['energy']:.4g}"])
    header = ["pixels", "K", "ranks", "solve, s", "peak GiB", "saving, s", "peak GiB with it"]
    manual.table("material-sizes", [*header, "energy"], rows)


def material_pass(manual: Manual, quick: bool) -> None:
    times = json.loads(output_of("material_pass.py", 33 if quick else 513))
    manual.table("material-pass", ["K", *times], [["ns a pixel", *times.values()]])


CASES = [both_methods, material_sizes, material_pass]
