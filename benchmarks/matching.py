"""`register` and `interpolate`: their errors, their warnings, their time and their memory.

docs/accuracy.md describes these cases.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

import nibabel
import numpy as np
from cases import HERE, OUT, middle_score, pair, timed
from known_pairs import Case, folder_in, from_debian, stored
from made_pairs import MadePair, bent_volumes, made_pairs, picture_scenes, volume_scenes
from pages import Manual
from scipy.ndimage import map_coordinates
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import fem_transport as ft

PAIRS = "cine", "front", "showers", "swirl", "heart1", "heart2", "swirlpts"
_PIXELS = {"spacing": np.ones(2)}
_RIGHT, _WRONG = 2, 5  # A map is right or wrong if its median miss in pixels is beyond these.

type Guess = Callable[[Case], np.ndarray]


def our_guess(case: Case) -> np.ndarray:
    if "middle" in case:
        return ft.interpolate([case["a"], case["b"]], times=[0.5], quiet=True)[0]
    found = ft.register(case["a"], case["b"], spacing=case["spacing"], quiet=True)
    if "labels_a" in case:
        return found.warp(case["labels_a"], labels=True)
    return found.warp(case["points_a"].astype(float))


def guess_by(flow_of: Callable[[np.ndarray, np.ndarray], np.ndarray], case: Case) -> np.ndarray:
    """Make the guess from another tool's displacement of each pixel of `a`. It sees grey images."""
    at, shape = partial(map_coordinates, mode="nearest"), case["a"].shape[: len(case["spacing"])]
    a, b = (case[end].reshape(*shape, -1).astype(float) for end in "ab")
    flow = flow_of(a.mean(axis=-1), b.mean(axis=-1))

    def shift(places: np.ndarray) -> np.ndarray:
        return np.array([at(component, places, order=1) for component in flow])

    if "points_a" in case:
        return case["points_a"] + shift(case["points_a"].T).T
    # Find the pixels' origins by a damped fixed-point iteration.
    moment, origins = 0.5 if "middle" in case else 1, (pixels := np.indices(shape))
    for _ in range(30):
        origins = (origins + pixels - moment * shift(origins)) / 2
    if "labels_a" in case:
        return at(case["labels_a"], origins, order=0)
    ends = origins + shift(origins)
    channels = [(at(a[..., c], origins) + at(b[..., c], ends)) / 2 for c in range(a.shape[-1])]
    return np.stack(channels, axis=-1).reshape(case["a"].shape).clip(min(a.min(), b.min()))


def score(case: Case, guess: np.ndarray) -> float:
    """Give the error over that of doing nothing."""
    if "middle" in case:
        return middle_score({key: x.astype(float) for key, x in case.items()}, guess)

    def miss(points: np.ndarray) -> float:
        return np.linalg.norm((points - case["points_b"]) * case["spacing"], axis=1).mean()

    def lack_of_overlap(labels: np.ndarray) -> float:
        regions = ((labels == k, case["labels_b"] == k) for k in np.unique(case["labels_b"])[1:])
        return np.mean([(x != y).sum() / (x.sum() + y.sum()) for x, y in regions])

    if "points_a" in case:
        return float(miss(guess) / miss(case["points_a"]))
    return float(lack_of_overlap(guess) / lack_of_overlap(case["labels_a"]))


@contextmanager
def one_thread() -> Iterator[None]:
    with threadpool_limits(1), patch.dict(os.environ, FEM_TRANSPORT_THREADS="1"):
        yield


def cpu_timed[T](call: Callable[..., T], *arguments: object) -> tuple[T, float]:
    began = time.process_time()
    return call(*arguments), time.process_time() - began


def compile_for(case: Case) -> None:
    """Match the middle of a pair, so that no later time holds the compiler's."""
    middle = tuple(slice(max(n // 2 - 12, 0), n // 2 + 12) for n in case["a"].shape)
    for similarity in "intensity", "structure":
        with warnings.catch_warnings(action="ignore"):
            ft.register(case["a"][middle], case["a"][middle], similarity=similarity, quiet=True)


def beside_dis(case: Case) -> tuple[float, float, float, float]:
    """Give our score, that of DIS, and the seconds of both. DIS takes no volumes."""
    import flows

    with one_thread():
        compile_for(case)
        guess, seconds = cpu_timed(our_guess, case)
        if len(case["spacing"]) > 2:
            return score(case, guess), np.nan, seconds, np.nan
        spent = []

        def dis(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            flow, own = cpu_timed(flows.by_dis, a, b)
            spent.append(own)
            return flow

        return score(case, guess), score(case, guess_by(dis, case)), seconds, spent[0]


def cells(ours: float, theirs: float, *seconds: float) -> list[str]:
    texts = f"{ours:.3f}", f"{theirs:.3f}", *(f"{each:.1f}" for each in seconds)
    return [text.replace("nan", "–") for text in texts]


_BESIDE_DIS = "our score", "DIS's score", "our seconds", "DIS's seconds"


def held_out(manual: Manual, quick: bool) -> None:
    """Score pairs that had no say in any default."""
    if (root := folder_in("FEM_TRANSPORT_HELD_OUT")) is None:
        return
    cases = dict(list(from_debian(root))[-1 if quick else 0 :])
    results = {name: beside_dis(case) for name, case in cases.items()}
    rows = [
        [name, "{} × {}".format(*cases[name]["a"].shape), *cells(*each)]
        for name, each in results.items()
    ]
    ours, theirs, *seconds = np.transpose([*results.values()])
    rows.append(["mean", "", *cells(gmean(ours), gmean(theirs), *np.mean(seconds, axis=1))])
    manual.table("held-out", ["pair", "pixels", *_BESIDE_DIS], rows)
    manual.text(
        "headline-register",
        f"On [{len(cases)} real pairs](docs/accuracy.md#held-out-pairs) that had no say in any "
        f"default (photographs, films and MR slices), `register` and `interpolate` leave "
        f"{gmean(ours):.0%} of the error of doing nothing. OpenCV's DIS optical flow, at its "
        f"medium preset and full resolution, leaves {gmean(theirs):.0%}. It wins on "
        f"{np.count_nonzero(theirs < ours)} of the pairs, and is "
        f"{seconds[0].sum() / seconds[1].sum():.0f} times as fast.",
    )


def public(manual: Manual, quick: bool) -> None:
    """Score a folder that has a subfolder of pairs for each kind."""
    if (root := folder_in("FEM_TRANSPORT_PAIRS")) is None:
        return
    rows = []
    for kind in sorted({file.parent for file in root.glob("*/*.npz")})[-1 if quick else 0 :]:
        ours, theirs, *seconds = np.transpose([beside_dis(case) for case in stored(kind)])
        means = cells(gmean(ours), gmean(theirs), *np.mean(seconds, axis=1))
        rows.append([f"`{kind.name}`", len(ours), f"{ours.max():.3f}", *means])
    manual.table("public", ["kind", "pairs", "our worst score", *_BESIDE_DIS], rows)


def elastix(manual: Manual, quick: bool) -> None:
    """Time both tools on the volumes of the kind `breathing`."""
    if (root := folder_in("FEM_TRANSPORT_PAIRS")) is None:
        return
    import flows

    cases, rows, totals = list(stored(root / "breathing"))[: 1 if quick else None], [], []
    with one_thread():
        compile_for(cases[0])
        flows.by_elastix(*bent_volumes((32, 32, 32)), np.ones(3))  # ITK loads its parts on demand.
        tools: dict[str, Guess] = {
            "fem-transport": our_guess,
            "elastix": lambda c: guess_by(partial(flows.by_elastix, spacing=c["spacing"]), c),
        }
        for name, tool in tools.items():
            guesses, seconds = zip(*(cpu_timed(tool, case) for case in cases), strict=True)
            totals.append(sum(seconds))
            rows.append([name, f"{gmean([*map(score, cases, guesses)]):.3f}", f"{totals[-1]:.0f}"])
    note = f"We take {totals[0] / totals[1]:.0%} of elastix's time."
    manual.table("elastix", ["tool", "score", f"seconds for {len(cases)} pairs"], rows, note)


def peers(manual: Manual, quick: bool) -> None:
    """Score the small pairs that the project ships."""
    import flows

    cases = {name: pair(name) | _PIXELS for name in (PAIRS[-2:] if quick else PAIRS)}
    tools = {"fem-transport": our_guess}
    tools |= {name: partial(guess_by, flow_of) for name, flow_of in flows.TOOLS.items()}
    scores, seconds = {}, {}
    for name, guess in tools.items():
        with one_thread():
            for warm_up in "cine", "heart1":  # each of our two calls has its own kernels
                guess(pair(warm_up) | _PIXELS)
            runs = [cpu_timed(guess, case) for case in cases.values()]
        scores[name] = [score(c, run[0]) for c, run in zip(cases.values(), runs, strict=True)]
        seconds[name] = np.mean([run[1] for run in runs])
    means = {name: gmean(each) for name, each in scores.items()}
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


def verdict(made: MadePair) -> tuple[str, bool]:
    """Say what the map of a pair is in truth, and whether `register` calls it reliable."""
    with warnings.catch_warnings(action="ignore"):
        found = ft.register(made.a, made.b, quiet=True)
    if made.points is None:
        return "unrelated", bool(found.reliable)
    miss = np.median(np.linalg.norm(found.warp(made.points[0]) - made.points[1], axis=1))
    truth = "right" if miss < _RIGHT else "wrong" if miss > _WRONG else "rough"
    return truth, bool(found.reliable)


def reliability(manual: Manual, quick: bool) -> None:
    """Count the false alarms and the missed failures of `reliable`."""
    truths, rows = ("right", "rough", "wrong", "unrelated"), []
    kinds = ("pictures of 128²", picture_scenes(), 150), ("volumes of 40³", volume_scenes(), 24)
    for name, scenes, count in kinds:
        counts = Counter(map(verdict, made_pairs(scenes, 3 if quick else count, seed=2015)))
        shares = (f"{counts[t, False]} of {counts[t, False] + counts[t, True]}" for t in truths)
        rows.append([name, *shares])
    manual.table(
        "reliability",
        ["warnings for", *(f"{each} maps" for each in truths[:3]), "unrelated pairs"],
        rows,
    )


def whole_command(shape: tuple[int, int, int], cores: int) -> tuple[float, float]:
    """Give the seconds and the peak GiB of `fem-transport register`, from start to exit."""
    folder = OUT / "register_{}_{}_{}".format(*shape)
    files = folder / "a.nii", folder / "b.nii"
    if not files[1].exists():
        folder.mkdir(parents=True, exist_ok=True)
        for file, volume in zip(files, bent_volumes(shape), strict=True):
            nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), file)
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    command = ["taskset", "-c", allowed, sys.executable, HERE / "with_memory.py", "register"]
    command += [*files, "-o", folder / "out", "--overwrite", "--quiet"]
    printed, seconds = timed(subprocess.check_output, command)
    return seconds, json.loads(printed)[0]


def cores(manual: Manual, quick: bool) -> None:
    """Time the command on one core and on two."""
    whole_command((32, 32, 32), 1)  # This compiles the kernels.
    shape = (48, 48, 48) if quick else (160, 160, 96)
    (one, _), (two, _) = (whole_command(shape, count) for count in (1, 2))
    row = [" × ".join(map(str, shape)), f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"]
    manual.table("register-cores", ["voxels", "seconds on one core", "on two", "speed-up"], [row])


def large_pair(manual: Manual, quick: bool) -> None:
    """Measure the command's memory for a pair as large as a clinical CT."""
    shape = (64, 64, 32) if quick else (512, 512, 128)
    row = [" × ".join(map(str, shape)), f"{whole_command(shape, 2)[1]:.2f}"]
    manual.table("register-memory", ["voxels", "peak GiB"], [row])


CASES = [held_out, public, elastix, peers, reliability, cores, large_pair]
