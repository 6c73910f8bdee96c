"""Full-size pairs whose answer is known. They are read from the user's own copy of the data.

A pair has the images `a` and `b`, the `spacing` of their pixels, and one truth: `middle`,
`labels_a` with `labels_b`, or `points_a` with `points_b`. docs/accuracy.md describes both sets.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

type Case = dict[str, np.ndarray]

_STEP = 16  # The true points lie on a lattice with this many pixels between them.


def folder_in(variable: str) -> Path | None:
    """Give the folder that an environment variable names, or say that the case is skipped."""
    if not (name := os.environ.get(variable)):
        print(f"Skipped: set {variable} to your copy of the data, as docs/accuracy.md describes.")
        return None
    if not Path(name).is_dir():
        raise NotADirectoryError(f"{variable} is {name}, which is no folder.")
    return Path(name)


def stored(folder: Path) -> Iterator[Case]:
    """Read each archive of a folder."""
    for file in sorted(folder.glob("*.npz")):
        with np.load(file) as arrays:
            yield dict(arrays)


def from_debian(root: Path) -> Iterator[tuple[str, Case]]:
    """Make pairs from the packages opencv-doc and mricron-data, which are unpacked in `root`."""
    import cv2
    import nibabel

    data, scans = root / "usr/share/doc/opencv-doc/examples/data", root / "usr/share/mricron"

    def pictures(*names: str) -> Case:
        a, b = (cv2.imread(data / name, cv2.IMREAD_COLOR_RGB) for name in names)
        return {"a": a, "b": b, "spacing": np.ones(2)}

    def with_points(case: Case, start: np.ndarray, end: np.ndarray) -> Case:
        seen = ((end >= 0) & (end <= np.subtract(case["b"].shape[:2], 1))).all(axis=1)
        return case | {"points_a": start[seen], "points_b": end[seen]}

    def between(a: np.ndarray, middle: np.ndarray, b: np.ndarray) -> Case:
        return {"a": a, "middle": middle, "b": b, "spacing": np.ones(2)}

    disparity = cv2.imread(data / "aloeGT.png", cv2.IMREAD_GRAYSCALE)
    start = _STEP * np.argwhere(disparity[::_STEP, ::_STEP])  # Zero stands for unknown.
    end = start - np.outer(disparity[tuple(start.T)], [0, 1])
    yield "Aloe", with_points(pictures("aloeL.jpg", "aloeR.jpg"), start, end)

    wall, storage = pictures("graf1.png", "graf3.png"), cv2.FileStorage(data / "H1to3p.xml", 0)
    start = _STEP * np.argwhere(np.ones(wall["a"].shape[:2])[::_STEP, ::_STEP])
    end = cv2.perspectiveTransform(start[None, :, ::-1] * 1.0, storage.getNode("H13").mat())
    yield "Graffiti", with_points(wall, start, end[0, :, ::-1])

    for name, file in ("Pedestrians", "vtest"), ("Tree", "tree"), ("Cartoon", "Megamind"):
        film = cv2.VideoCapture(data / f"{file}.avi")
        frames = [film.read()[1][..., ::-1] for _ in range(33)]
        yield name, between(*frames[30:])

    for name, file in ("Human head", "ch2"), ("Macaque brain", "inia19-t1-brain"):
        volume = nibabel.load(scans / "templates" / f"{file}.nii.gz").get_fdata()
        yield name, between(*(volume[..., volume.shape[2] // 2 + k] for k in (-2, 0, 2)))
