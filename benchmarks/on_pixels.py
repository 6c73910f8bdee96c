"""The default method, and the others that work on the pixel grid. See docs/performance.md."""

import json
import os
import shutil
import subprocess
import tarfile

import numpy as np
from ablation import varied_pairs
from cases import HERE, OUT, SAMPLES, Measured, measured, output_of, portraits, run, saved
from pages import Manual
from scipy import ndimage

import fem_transport as ft

RELEASE = "86b4c85"  # This is the commit of the last release.


def warm(size: int, ranks: int, *options: str) -> Measured:
    """A run whose kernels a short one has compiled. Large grids need a few more of them."""
    run(17 if size < 75 else 75, 1, "--start", "blend", "--max-sweeps", "2")
    return run(size, ranks, *options)


def cells(found: Measured) -> list[str]:
    peaks = ", ".join(f"{peak:.2f}" for peak in found.peaks)
    return [f"{found.seconds:.1f}", peaks, f"{found.energy:.4f}"]


MEASURES = ["seconds", "peak GiB of each rank", "energy"]


def sizes(manual: Manual, quick: bool) -> None:
    sides = (9, 17) if quick else (33, 65, 129, 257)
    manual.table("sizes", ["nodes", *MEASURES], [[f"{n}²", *cells(warm(n, 1))] for n in sides])


def ranks(manual: Manual, quick: bool) -> None:
    cores, rows, found = os.sched_getaffinity(0), [], {}
    for n in (17, 9) if quick else (1025, 257):
        for count in 1, 2:
            os.sched_setaffinity(0, sorted(cores)[:count])
            found[count] = warm(n, count)
            speed_up = f"{found[1].seconds / found[count].seconds:.2f}"
            rows.append([f"{n}²", count, *cells(found[count]), speed_up])
    os.sched_setaffinity(0, cores)
    manual.table("ranks", ["nodes", "ranks and cores", *MEASURES, "speed-up"], rows)
    manual.text(
        "headline-default",
        f"A morph of two grey photographs of {n}² pixels in 8 steps takes "
        f"{found[2].seconds:.0f} s on two cores, from start to exit.",
    )


def released(manual: Manual, quick: bool) -> None:
    n, code = 17 if quick else 257, OUT / RELEASE
    code.mkdir(parents=True, exist_ok=True)
    archive = code / "code.tar"
    subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=HERE.parent, check=True)
    with tarfile.open(archive) as files:
        files.extractall(code, filter="data")
    photographs = [ndimage.zoom(image, n / 256, order=1) for image in portraits()]
    pairs = varied_pairs(9 if quick else 65) | {
        f"photographs, {n}²": (*photographs, {"delta": 0.01})
    }
    rows, cores = [], os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    for index, (name, (a, b, options)) in enumerate(
        [("", pairs[f"photographs, {n}²"]), *pairs.items()]
    ):
        # The first run is a short one, which compiles each version's kernels.
        options = options | ({} if index else {"max-sweeps": 1, "start": "blend"})
        words = "geodesic", *saved([a, b], OUT / "released"), "--scale", 1, "--overwrite"
        words += tuple(f"--{key}={value}" for key, value in options.items())
        then, now = (
            measured(*words, output=OUT / "released" / folder, code=version)
            for folder, version in (("then", code), ("now", None))
        )
        ratios = now.seconds / then.seconds, now.peaks[0] / then.peaks[0], now.energy / then.energy
        rows.append(
            [name, f"{then.seconds:.1f}", f"{now.seconds:.1f}", *(f"{r:.2f}" for r in ratios)]
        )
    os.sched_setaffinity(0, cores)
    header = ["pair", f"`{RELEASE}`, s", "this version, s", "time", "memory", "energy"]
    manual.table("released", header, rows[1:])


def gamma_sweep(manual: Manual, quick: bool) -> None:
    n, rows = 17 if quick else 129, []
    earlier = warm(n, 1)
    for gamma in "0.015", "0.02", "0.03":
        cold = warm(n, 1, "--gamma", gamma)
        earlier = warm(n, 1, "--gamma", gamma, "--start", str(earlier.folder))
        times = (f"{each.seconds:.1f}" for each in (cold, earlier))
        rows.append([gamma, *times, *(f"{each.energy:.4f}" for each in (cold, earlier))])
    header = ["γ", "cold, s", "with `--start`, s", "cold energy", "energy with `--start`"]
    manual.table("gamma-sweep", header, rows)


def full_frames(manual: Manual, quick: bool) -> None:
    side, size, count = (129, 33, 3) if quick else (2049, 257, 60)
    folder, random, rows = OUT / "frames", np.random.default_rng(0), []
    for name, grey in ("grey", True), ("colour", False):
        images = []
        for file in "astronaut.png", "cat.png":
            small = ft.read_image(SAMPLES / file, grey=grey)
            large = ndimage.zoom(small, [side / 256, side / 256, 1][: small.ndim], order=1)
            # Without a camera's grain, an enlarged picture would be too easy to compress.
            images.append(
                (255 * large + random.normal(0, 2, large.shape)).clip(0, 255).astype("u1")
            )
        solve = "geodesic", *saved(images, folder), "--size", size, "--method", "material"
        measured(*solve, "--delta", 0.01, "--overwrite", output=folder)
        frames = "frames", folder, "--size", "full", "--count"
        measured(*frames, 3, output=folder / "png")  # This compiles.
        found = measured(*frames, count, output=folder / "png")
        shutil.rmtree(folder)
        rows.append([name, f"{found.seconds:.1f}", f"{found.peaks[0]:.2f}"])
    manual.table("full-frames", [f"{count} frames of {side}²", "seconds", "peak GiB"], rows)


def published(manual: Manual, quick: bool) -> None:
    n = 17 if quick else 65
    paper, ours = warm(n, 1, "--method", "paper"), warm(n, 1)
    manual.text(
        "published",
        f"At {n}² on one rank it takes {paper.seconds / ours.seconds:.1f} times as long as the "
        f"default, and ends at {paper.energy / ours.energy:.2f} times its energy.",
    )


def kernel(manual: Manual, quick: bool) -> None:
    times = output_of("kernel.py", warm(17 if quick else 129, 1).folder).split()
    rows = zip(("the displacement", "the images"), times, strict=True)
    manual.table("kernel", ["the energy and its gradient in", "ns a cell"], rows)


def others(manual: Manual, quick: bool) -> None:
    from others import compare

    ours = warm(33 if quick else 129, 1)
    figure, seconds = compare(ours.folder, iterations=3 if quick else 300)
    rows = [[name, f"{each:.1f}", f"{each / ours.seconds:.2f}"] for name, each in seconds.items()]
    manual.picture("others", figure)
    manual.table("others", ["tool", "seconds", "over the default method's"], rows)


def messages(manual: Manual, quick: bool) -> None:
    names = {
        "passes": "passes over the cells",
        "reductions": "reductions",
        "time_messages": "messages in time",
        "time_bytes": "bytes in time",
        "space_messages": "messages in space",
        "space_bytes": "bytes in space",
    }
    n = 17 if quick else 65
    counts = json.loads(output_of("messages.py", n, 2, ranks=4))
    rows = [[words, counts[name]] for name, words in names.items()]
    manual.table("messages", [f"one rank's sweep at {n}²", "count"], rows)


def counts(manual: Manual, quick: bool) -> None:
    n, rows = 17 if quick else 513, []
    for ranks in (1, 2) if quick else (1, 2, 4, 8, 16):
        found = json.loads(output_of("counts.py", n, ranks=ranks))
        memory, sent = f"{found['memory'] / 2**20:.0f}", f"{found['bytes'] / 1e3:.0f}"
        rows.append([ranks, found["cells"], memory, round(found["messages"]), sent])
    header = [f"ranks at {n}²", "cells", "MiB beyond the libraries", "messages", "kB sent"]
    manual.table("counts", header, rows)


def inviscid(manual: Manual, quick: bool) -> None:
    n, counts = (17, (1, 4)) if quick else (65, (1, 2, 4, 8, 16, 32))
    x = np.indices((n, n)) / (n - 1)
    squares = (((x - centre) ** 2).sum(axis=0) / 0.2**2 for centre in (0.3, 0.7))
    a, b = (np.exp(1 - 1 / np.maximum(1 - r2, 1e-12)) for r2 in squares)
    exact = a.sum() / (n - 1) ** 2 * 2 * 0.4**2
    options = {"method": "benamou-brenier", "delta": 1e-3, "scale": 1, "quiet": True}
    energies = [ft.geodesic(a, b, steps=steps, **options).energy.total for steps in counts]
    row = ["energy / (mass × distance²)", *(f"{energy / exact:.4g}" for energy in energies)]
    manual.table("inviscid", ["K", *map(str, counts)], [row])


CASES = [
    sizes,
    ranks,
    released,
    gamma_sweep,
    full_frames,
    published,
    kernel,
    others,
    messages,
    counts,
    inviscid,
]
