"""The benchmarks' inputs, and whole-process runs of the command on them."""

import functools
import json
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fem_transport as ft

HERE = Path(__file__).parent
OUT = HERE.parent / "out" / "benchmarks"
PORTRAITS = ("--delta", "0.01", "--gamma", "0.01")


@dataclass(frozen=True)
class Measured:
    seconds: float
    peaks: list[float]  # GiB, for each rank
    folder: Path

    @property
    def energy(self) -> float:
        return float(json.loads((self.folder / "summary.json").read_text())["energy"]["total"])


def portraits() -> list[np.ndarray]:
    """The astronaut and the cat in grey, with equal masses."""
    samples = HERE.parent / "demos" / "samples"
    a, b = (ft.read_image(samples / f"{name}.png", grey=True) for name in ("astronaut", "cat"))
    return [0.45 * image / image.mean() for image in (a, b)]


def balls(n: int) -> list[np.ndarray]:
    """A smooth ball at two places on the diagonal of an n³ grid."""
    x = np.indices((n, n, n)) / (n - 1)
    squares = [
        np.minimum(((x - centre) ** 2).sum(axis=0) / 0.2**2, 1 - 1e-9) for centre in (0.35, 0.65)
    ]
    return [np.exp(1 - 1 / (1 - r2)) for r2 in squares]


@functools.cache
def run(size: int, ranks: int, *options: str, volume: bool = False) -> Measured:
    """Time `fem-transport geodesic` from start to exit."""
    folder = OUT / "_".join([str(size), str(ranks), *options]).replace("-", "")
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / "a.npy", folder / "b.npy"]
    for file, image in zip(files, balls(size) if volume else portraits(), strict=True):
        np.save(file, image)
    words = [
        "geodesic",
        *files,
        "-o",
        folder,
        "--size",
        size,
        "--scale",
        1,
        "--overwrite",
        "--quiet",
    ]
    command = ["mpiexec", "-n", ranks, sys.executable, HERE / "with_memory.py", *words, *options]
    began = time.perf_counter()
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - began
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Measured(seconds, json.loads(done.stdout), folder)
