"""`register` and `interpolate` against other tools, on pairs whose answer is known."""

from functools import partial

import numpy as np
from cases import middle_score, pair, timed
from pages import Manual
from scipy.ndimage import map_coordinates
from threadpoolctl import threadpool_limits

import fem_transport as ft

PAIRS = "cine", "front", "showers", "swirl", "heart1", "heart2", "swirlpts"

type Case = dict[str, np.ndarray]


def our_guess(case: Case) -> np.ndarray:
    if "middle" in case:
        return ft.interpolate([case["a"], case["b"]], times=[0.5], quiet=True)[0]
    found = ft.register(case["a"], case["b"], quiet=True)
    if "labels_a" in case:
        return found.warp(case["labels_a"], labels=True)
    return found.warp(case["points_a"].astype(float))


def guess_by(flow_of, case: Case) -> np.ndarray:
    """From another tool's displacement of each pixel of `a`."""
    at = partial(map_coordinates, mode="nearest")
    flow = flow_of(case["a"], case["b"])

    def shift(places: np.ndarray) -> np.ndarray:
        return np.array([at(component, places, order=1) for component in flow])

    if "points_a" in case:
        return case["points_a"] + shift(case["points_a"].T).T
    # Find the pixels' origins by a damped fixed-point iteration.
    time, origins = 0.5 if "middle" in case else 1, (pixels := np.indices(case["a"].shape))
    for _ in range(30):
        origins = (origins + pixels - time * shift(origins)) / 2
    if "labels_a" in case:
        return at(case["labels_a"], origins, order=0)
    return ((at(case["a"], origins) + at(case["b"], origins + shift(origins))) / 2).clip(0)


def score(case: Case, guess: np.ndarray) -> float:
    """The error, over that of doing nothing."""
    if "middle" in case:
        return middle_score(case, guess)
    if "points_a" in case:
        misses = (np.linalg.norm(x - case["points_b"], axis=1) for x in (guess, case["points_a"]))
        return float(np.divide(*map(np.mean, misses)))
    truth = case["labels_b"] > 0  # one region, so this is 1 − Dice
    regions = guess > 0, case["labels_a"] > 0
    return float(np.divide(*((x != truth).sum() / (x.sum() + truth.sum()) for x in regions)))


def peers(manual: Manual, quick: bool) -> None:
    import flows

    cases = {name: pair(name) for name in (PAIRS[-2:] if quick else PAIRS)}
    tools = {"fem-transport": our_guess}
    tools |= {name: partial(guess_by, flow_of) for name, flow_of in flows.TOOLS.items()}
    scores, seconds = {}, {}
    for name, guess in tools.items():
        with threadpool_limits(1):
            for warm_up in "cine", "heart1":  # each of our two calls has its own kernels
                guess(pair(warm_up))
            runs = [timed(guess, case) for case in cases.values()]
        scores[name] = [score(c, run[0]) for c, run in zip(cases.values(), runs, strict=True)]
        seconds[name] = np.mean([run[1] for run in runs])
    means = {name: np.exp(np.log(each).mean()) for name, each in scores.items()}
    rows = [
        [name, *(f"{x:.2f}" for x in (*scores[name], means[name], seconds[name]))] for name in tools
    ]
    ours, *others = tools
    wins = {
        rival: [
            f"`{case}`"
            for case, theirs, own in zip(cases, scores[rival], scores[ours], strict=True)
            if round(theirs, 2) < round(own, 2)
        ]
        for rival in others
    }
    notes = [f"{rival} wins on {', '.join(won)}." for rival, won in wins.items() if won]
    notes += [f"{rival} is faster." for rival in others if seconds[rival] < seconds[ours]]
    header = ["tool", *(f"`{name}`" for name in cases), "mean", "seconds a pair"]
    manual.table("peers", header, rows, " ".join(notes))
    left = ", ".join(f"{name} {means[name]:.0%}" for name in others)
    manual.text(
        "headline-register",
        f"On {len(cases)} pairs with a known answer, `register` and `interpolate` leave "
        f"{means[ours]:.0%} of the error of doing nothing ({left}), "
        f"in {seconds[ours]:.1f} s a pair.",
    )


CASES = [peers]
