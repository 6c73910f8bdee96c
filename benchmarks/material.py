"""The method in material coordinates. docs/performance.md describes these cases."""

import json

from cases import MODEL, median_timed, middle_score, output_of, pair, timed
from pages import Manual

import fem_transport as ft


def both_methods(manual: Manual, quick: bool) -> None:
    rows, ratios = [], []
    for name in "front", "showers", "swirl":
        case = {key: x[::8, ::8] if quick else x for key, x in pair(name).items()}
        ends = case["a"], case["b"]
        ft.geodesic(*ends, size=9, **MODEL)  # compiles
        default, slow = timed(ft.geodesic, *ends, **MODEL)
        material, fast = median_timed(5, ft.geodesic, *ends, method="material", **MODEL)
        ratios.append(slow / fast)
        scores = (f"{middle_score(case, path.at(0.5)):.2f}" for path in (default, material))
        rows.append([f"`{name}`", f"{slow:.1f}", f"{fast:.3f}", f"{slow / fast:.0f}", *scores])
    header = ["pair", "default, s", "material, s", "ratio", "default's score", "material's score"]
    manual.table("both-methods", header, rows)
    manual.text(
        "headline-material",
        f"`--method material` is {min(ratios):.0f} to {max(ratios):.0f} times faster on three "
        "real pairs.",
    )


def material_sizes(manual: Manual, quick: bool) -> None:
    cases = [(324, 2, 8, 1), (1025, 2, 8, 1), (1025, 2, 8, 2), (2049, 2, 2, 1), (192, 3, 2, 1)]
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
