"""Leave each stage of the default method out in turn, on varied pairs. See docs/solver.md."""

import time
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from cases import SAMPLES, pair, portraits
from pages import Manual
from scipy.ndimage import zoom

import fem_transport as ft


def varied_pairs(n: int) -> dict[str, tuple[np.ndarray, np.ndarray, dict]]:
    """Real and made pairs of n² pixels and peak one, each with the options that suit it."""
    y, x = np.indices((n, n)) / (n - 1)

    def edge(distance: np.ndarray) -> np.ndarray:
        return (0.5 - distance * n).clip(0, 1)

    def disc(row: float, column: float, radius: float) -> np.ndarray:
        return edge(np.hypot(y - row, x - column) - radius)

    def spots_at(row: float, column: float) -> np.ndarray:
        return disc(row, column, 0.08) + disc(1 - row, 1 - column, 0.08)

    def box(height: float, width: float) -> np.ndarray:
        return edge(np.maximum(abs(y - 0.5) - height / 2, abs(x - 0.5) - width / 2))

    def reduced(images: list[np.ndarray]) -> list[np.ndarray]:
        peak = max(image.max() for image in images)
        return [zoom(image / peak, np.divide(n, image.shape), order=1) for image in images]

    brains = [ft.read_image(SAMPLES / f"{name}.png", grey=True) for name in ("upper", "lower")]
    spots = disc(0.3, 0.2, 0.1) + disc(0.6, 0.4, 0.14) / 2
    return {
        "photographs": (*reduced(portraits()), {"delta": 0.01}),
        "brains": (*reduced(brains), {"delta": 0.1}),
        "rain": (*reduced([pair("front")[end] for end in "ab"]), {"delta": 1, "boundary": "free"}),
        "far discs": (disc(0.25, 0.25, 0.1), disc(0.7, 0.75, 0.1), {"gamma": 1e-3}),
        "split": (
            disc(0.5, 0.5, 0.17),
            disc(0.5, 0.25, 0.12) + disc(0.5, 0.75, 0.12),
            {"gamma": 1e-3},
        ),
        "turn": (spots_at(0.25, 0.25), spots_at(0.3, 0.75), {"gamma": 1e-3}),
        "torus": (
            spots,
            np.roll(spots, (n // 3, n // 2), (0, 1)),
            {"gamma": 1, "boundary": "periodic"},
        ),
        "surplus": (
            box(0.4, 0.55),
            box(0.25, 0.25),
            {"steps": 6, "delta": 0.01, "boundary": "free"},
        ),
    }


def ablation(manual: Manual, quick: bool) -> None:
    from fem_transport._fem.domain import Grid
    from fem_transport._model.problem import Problem
    from fem_transport._solvers import checked_parameters
    from fem_transport._solvers.accelerated.solver import Strategy, prepare, solve
    from fem_transport._solvers.accelerated.starts import Start
    from fem_transport._solvers.alternating.cascade import plan
    from fem_transport._solvers.observer import Observer

    def suited(strategy: Strategy, problem: Problem, boundary: str) -> Strategy:
        small = plan(problem, 4)[0]
        return replace(
            strategy, starts=tuple(s for s in strategy.starts if s.suits(small, boundary))
        )

    full = Strategy()
    names = "easy", "plain", "shifted", "wall"
    strategies = {"all stages": full}
    for name, start in zip(names, full.starts, strict=True):
        others = tuple(each for each in full.starts if each is not start)
        strategies[f"no {name} start"] = replace(full, starts=others)
    strategies |= {
        "a second easy start": replace(full, starts=(Start(0.1, False), *full.starts)),
        "particles from the coarsest grid": replace(full, hand_over=0),
        "particles from the finest grid": replace(full, hand_over=10**9),
    }
    pairs = varied_pairs(9 if quick else 49)
    energies, seconds = np.zeros((2, len(strategies), len(pairs)))
    for column, (a, b, options) in enumerate(pairs.values()):
        p = checked_parameters(**options | ({"steps": 2} if quick else {}))
        grid, ends = Grid.of_pixels(a.shape, p.periodic), (a.reshape(-1, 1), b.reshape(-1, 1))
        problem = Problem(grid, ends[0], ends[1:], (1.0,), p.steps)
        prepare(problem, p, MPI.COMM_SELF)
        for row, strategy in enumerate(strategies.values()):
            if row and suited(strategy, problem, p.boundary) == suited(full, problem, p.boundary):
                energies[row, column], seconds[row, column] = (
                    energies[0, column],
                    seconds[0, column],
                )
                continue
            began = time.process_time()
            solution = solve(problem, p, MPI.COMM_SELF, 1, Observer(), strategy)
            energies[row, column] = problem.total(solution)
            seconds[row, column] = time.process_time() - began
    rows = [
        [name, *(f"{ratio:.2f}" for ratio in found / energies[0]), f"{times.sum():.0f}"]
        for name, found, times in zip(strategies, energies, seconds, strict=True)
    ]
    manual.table("ablation", ["strategy", *pairs, "CPU seconds"], rows)


CASES = [ablation]
