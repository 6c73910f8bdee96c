"""Label each digit by its nearest neighbour among the others, and write the rate into the manual.

FILE is a NumPy archive with `images` (N, rows, columns) and `labels` (N,). Ranks share the digits.
"""

import argparse
import logging
import sys

from mpi4py import MPI

import numpy as np
from cases import HERE, timed
from scipy.spatial.distance import cdist

import fem_transport as ft

sys.path.append(str(HERE.parent / "docs" / "tools"))
from pages import Manual

# The best of eight tried on the even-numbered half of 600 digits of MNIST.
SETTINGS = {"model": "metamorphosis", "delta": 1, "gamma": 0.03, "lame_lambda": 1}


def candidates(images: np.ndarray, count: int) -> np.ndarray:
    """For each image, the nearest others by the Euclidean distance."""
    flat = images.reshape(len(images), -1).astype(float)
    return (cdist(flat, flat) + np.diag(np.full(len(flat), np.inf))).argsort()[:, :count]


def nearest(
    images: np.ndarray, lists: np.ndarray, queries: np.ndarray, settings: dict
) -> list[int]:
    options = {"method": "material", "steps": 2, "quiet": True, "comm": MPI.COMM_SELF, **settings}
    return [
        lists[i][ft.distances(images[[i]], against=images[lists[i]], **options).argmin()]
        for i in queries
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--candidates", type=int, default=20, help="for each digit (%(default)s)")
    arguments, world = parser.parse_args(), MPI.COMM_WORLD
    logging.getLogger("fem_transport").setLevel(logging.ERROR)
    with np.load(arguments.file) as archive:
        images, labels = archive["images"], archive["labels"]
    lists = candidates(images, arguments.candidates)
    queries = np.array_split(np.arange(len(images)), world.size)[world.rank]
    nearest(images, lists, queries[:1], SETTINGS)
    own, seconds = timed(nearest, images, lists, queries, SETTINGS)
    found = {"Euclidean": lists[:, 0], "ours": np.concatenate(world.allgather(own))}
    if world.rank == 0:
        right = {name: labels[neighbours] == labels for name, neighbours in found.items()}
        rows = [[name, f"{x.mean():.1%}", f"{x[1::2].mean():.1%}"] for name, x in right.items()]
        flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in SETTINGS.items())
        note = (
            f"Each of {len(images)} digits takes the label of the nearest other. Ours ranks the "
            f"{lists.shape[1]} that are nearest by the Euclidean distance, with "
            f"`--method material --steps 2 {flags}`, in "
            f"{seconds / lists[queries].size * 1e3:.0f} ms a pair on each rank."
        )
        manual = Manual()
        manual.command = "python benchmarks/digits.py FILE"
        manual.table("digits", ["distance", "right labels", "on the odd-numbered half"], rows, note)


if __name__ == "__main__":
    main()
