"""The methods that work on the pixel grid. docs/performance.md describes these cases."""

import json

import numpy as np
from cases import Measured, output_of, run
from pages import Manual

import fem_transport as ft


def warm(size: int, ranks: int, *options: str) -> Measured:
    """A run whose kernels a smaller one has compiled."""
    run(17, ranks, *options)
    return run(size, ranks, *options)


def cells(measured: Measured) -> list[str]:
    peaks = ", ".join(f"{peak:.2f}" for peak in measured.peaks)
    return [f"{measured.seconds:.1f}", peaks, f"{measured.energy:.4f}"]


MEASURES = ["seconds", "peak GiB of each rank", "energy"]


def sizes(manual: Manual, quick: bool) -> None:
    sides = (9, 17) if quick else (33, 65, 129)
    manual.table("sizes", ["nodes", *MEASURES], [[f"{n}²", *cells(warm(n, 1))] for n in sides])


def ranks(manual: Manual, quick: bool) -> None:
    n = 17 if quick else 257
    layouts = {
        "1": warm(n, 1),
        "2 in time": warm(n, 2),
        "2 in space": warm(n, 2, "--time-groups", "1"),
    }
    rows = [
        [f"{n}²", name, *cells(measured), f"{layouts['1'].seconds / measured.seconds:.2f}"]
        for name, measured in layouts.items()
    ]
    manual.table("ranks", ["nodes", "ranks", *MEASURES, "speed-up"], rows)
    manual.text(
        "headline-default",
        f"Two {n}² photographs, 8 steps: {layouts['2 in time'].seconds:.0f} s on two cores.",
    )


def published(manual: Manual, quick: bool) -> None:
    n = 17 if quick else 129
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


CASES = [sizes, ranks, published, kernel, others, messages, inviscid]
