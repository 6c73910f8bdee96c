"""What the demos share: their arguments, their shapes and their rows of frames."""

import argparse
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

import fem_transport as ft

type Floats = NDArray[np.float64]

SAMPLES = Path(__file__).resolve().parent / "samples"
WIDTH = 10  # of every figure, in inches
GREY: dict[str, Any] = {"cmap": "gray", "vmin": 0, "vmax": 1}


class Demo:
    """A demo's command line and output folder.

    Attributes:
        quick: whether to solve a small version.
        reports: true on the one rank that draws and prints.
    """

    def __init__(self, script: str, description: str | None) -> None:
        parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        parser.add_argument("--quick", action="store_true", help="a small size, in seconds")
        parser.add_argument(
            "-o",
            "--output",
            type=Path,
            default=Path("out", Path(script).stem),
            metavar="DIR",
            help="the folder for the figure, the numbers and the results (%(default)s)",
        )
        arguments = parser.parse_args()
        self.quick: bool = arguments.quick
        self.folder: Path = arguments.output
        self.reports = MPI.COMM_WORLD.rank == 0

    def saved_as(self, name: str) -> dict[str, Any]:
        """The keywords with which a solve writes its result folder, in place of an earlier one."""
        return {"output": self.folder / name, "overwrite": True}

    def report(self, figure: Figure, numbers: Mapping[str, Mapping[str, float]]) -> None:
        """Write figure.png and numbers.json, and print the numbers, a line for each case."""
        figure.savefig(self.folder / "figure.png", dpi=120)
        (self.folder / "numbers.json").write_text(json.dumps(numbers, indent=2) + "\n")
        for case, found in numbers.items():
            print(f"{case}: " + ", ".join(f"{name} {value:.4g}" for name, value in found.items()))
        print(f"The figure, the numbers and the results are in {self.folder}")


def pair(name: str) -> dict[str, NDArray[Any]]:
    """Two real images `a` and `b`, and what is known to lie between them."""
    with np.load(SAMPLES / "pairs" / f"{name}.npz") as arrays:
        return {key: x.astype(float) if x.dtype.kind == "f" else x for key, x in arrays.items()}


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _offsets(nodes: int, centre: Sequence[float], periodic: bool = False) -> Floats:
    """From `centre` to each node of the unit square or cube, along the array's axes."""
    indices = np.moveaxis(np.indices((nodes,) * len(centre)), 0, -1)
    offsets = indices / (nodes if periodic else nodes - 1) - np.asarray(centre)
    return offsets - np.round(offsets) if periodic else offsets


def bump_at(offsets: Floats, radius: float) -> Floats:
    """exp(1 − 1/(1 − r²)) where r = |offset| / radius is below one, and zero elsewhere."""
    r2 = (offsets**2).sum(axis=-1) / radius**2
    return np.exp(1 - 1 / np.maximum(1 - r2, 1e-12))


def bump(nodes: int, centre: Sequence[float], radius: float, periodic: bool = False) -> Floats:
    """A smooth bump of peak one. Three coordinates give a volume."""
    return bump_at(_offsets(nodes, centre, periodic), radius)


def box(nodes: int, centre: Sequence[float], sides: ArrayLike) -> Floats:
    """The share of each pixel that a rectangle covers, so that all grids see the same mass."""
    inside = np.asarray(sides) / 2 - abs(_offsets(nodes, centre))
    return np.clip(inside * (nodes - 1) + 0.5, 0, 1).prod(axis=-1)


def costs(result: ft.Geodesic | ft.Barycentre) -> dict[str, float]:
    """The energy's terms and their sum."""
    return {**asdict(result.energy), **result.energy.extra, "total": result.energy.total}


def correlation(a: Floats, b: Floats) -> float:
    return float(np.corrcoef(a.ravel(), b.ravel())[0, 1])


def fade(path: ft.Geodesic) -> Floats:
    """The mean of the two ends: what a cross-fade shows half-way."""
    return (path.images[0] + path.images[-1]) / 2


def frames(path: ft.Geodesic, count: int = 9) -> list[Floats]:
    """Images at equal intervals of time."""
    return [path.at(t) for t in np.linspace(0, 1, count)]


def show(axes: Axes, image: Floats, label: str = "", **style: Any) -> None:
    """Draw an image from black at 0 to white at 1, with a label in its corner."""
    image = image.clip(0, 1) if image.ndim == 3 else image
    axes.imshow(image, **GREY | style)
    axes.set_axis_off()
    plate = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    axes.text(0.04, 0.04, label, transform=axes.transAxes, size=8, va="bottom", bbox=plate)


def sheet(titles: Sequence[str], columns: int, aspect: float = 1) -> tuple[Figure, Any]:
    """A figure and its blank axes, a row for each title. `aspect` is their height over width."""
    side, title, gap = WIDTH / columns * aspect, 0.28, 0.03
    height = len(titles) * (side + title)
    figure = Figure(figsize=(WIDTH, height))
    figure.subplots_adjust(0.003, 0.003, 0.997, 1 - title / height, gap, title / side + gap)
    grid = figure.subplots(len(titles), columns, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    for axes, text in zip(grid[:, 0], titles, strict=True):
        axes.set_title(text, loc="left", size=10, pad=4)
    return figure, grid


def rows(images: Mapping[str, Sequence[Floats] | Floats]) -> Figure:
    """A figure with a row of images under each title."""
    height, width = next(iter(images.values()))[0].shape[:2]
    figure, grid = sheet(list(images), max(map(len, images.values())), height / width)
    for line, row in zip(grid, images.values(), strict=True):
        for axes, image in zip(line, row, strict=False):
            show(axes, image)
    return figure
