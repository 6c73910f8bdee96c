"""The benchmarks' inputs, and whole-process runs of the command on them."""

import functools
import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import fem_transport as ft

HERE = Path(__file__).parent
OUT = HERE.parent / "out" / "benchmarks"
SAMPLES = HERE.parent / "fem_transport" / "_cli" / "samples"
MODEL = {"steps": 8, "delta": 1, "gamma": 0.03, "boundary": "free", "quiet": True}
PORTRAITS = ("--delta", "0.01", "--gamma", "0.01", "--scale", "1")
_RUNS = itertools.count()


@dataclass(frozen=True)
class Measured:
    seconds: float
    peaks: list[float]  # This is each rank's peak memory in GiB.
    folder: Path

    @property
    def energy(self) -> float:
        return float(json.loads((self.folder / "summary.json").read_text())["energy"]["total"])


def portraits() -> list[np.ndarray]:
    """The astronaut and the cat in grey, with equal masses."""
    a, b = (ft.read_image(SAMPLES / f"{name}.png", grey=True) for name in ("astronaut", "cat"))
    return [0.45 * image / image.mean() for image in (a, b)]


def pair(name: str) -> dict[str, np.ndarray]:
    """Two real images `a` and `b`, and their truth. pairs/CREDITS.md describes them."""
    if stack := {"front": "radar.tif", "showers": "showers.tif", "swirl": "swirl.tif"}.get(name):
        return dict(zip(("a", "middle", "b"), ft.read_image(SAMPLES / stack), strict=True))
    if name == "heart1":
        files = {"a": "a", "b": "b", "labels_a": "a_labels", "labels_b": "b_labels"}
        case = {key: ft.read_image(SAMPLES / f"heart_{end}.png") for key, end in files.items()}
        return case | {key: case[key].astype(np.uint8) for key in ("labels_a", "labels_b")}
    with np.load(HERE / "pairs" / f"{name}.npz") as arrays:
        case = {key: x.astype(float) if x.dtype.kind == "f" else x for key, x in arrays.items()}
    return case | {end: pair("swirl")[end] for end in "ab"} if name == "swirlpts" else case


def timed[T](call: Callable[..., T], *arguments: Any, **keywords: Any) -> tuple[T, float]:
    began = time.perf_counter()
    return call(*arguments, **keywords), time.perf_counter() - began


def median_timed[T](
    count: int, call: Callable[..., T], *arguments: Any, **keywords: Any
) -> tuple[T, float]:
    """The last result and the median time. Earlier results are dropped, to keep the peak memory."""
    earlier = [timed(call, *arguments, **keywords)[1] for _ in range(count - 1)]
    result, seconds = timed(call, *arguments, **keywords)
    return result, float(np.median([*earlier, seconds]))


def middle_score(case: dict[str, np.ndarray], guess: np.ndarray) -> float:
    """The error of a middle frame, over a cross-fade's."""
    fade = (case["a"] + case["b"]) / 2
    return float(np.linalg.norm(guess - case["middle"]) / np.linalg.norm(fade - case["middle"]))


@functools.cache
def run(size: int, ranks: int, *options: str, code: Path | None = None) -> Measured:
    """Time `fem-transport geodesic` on the portraits from start to exit. Later options win."""
    folder = OUT / f"portraits_{next(_RUNS)}"
    words = "geodesic", *saved(portraits(), folder), "--overwrite", "--size", size, *PORTRAITS
    return measured(*words, *options, output=folder, ranks=ranks, code=code)


def saved(images: list[np.ndarray], folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / "a.npy", folder / "b.npy"]
    for file, image in zip(files, images, strict=True):
        np.save(file, image)
    return files


def measured(*words: object, output: Path, ranks: int = 1, code: Path | None = None) -> Measured:
    """Time any command from start to exit."""
    words += "-o", output, "--quiet"
    peaks, seconds = timed(output_of, "with_memory.py", *words, ranks=ranks, code=code)
    return Measured(seconds, json.loads(peaks), output)


def output_of(script: str, *words: object, ranks: int = 1, code: Path | None = None) -> str:
    """What a script of this folder prints. It imports the package from `code`, if that is given."""
    # The mpiexec beside this Python belongs to its MPI library; another one may not.
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [launcher, "-n", ranks, sys.executable, HERE / script, *words]
    # Ranks that outnumber the cores must yield while they wait.
    crowded = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1"} if ranks > (os.cpu_count() or 1) else {}
    environment = os.environ | crowded | ({"PYTHONPATH": str(code)} if code else {})
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout
