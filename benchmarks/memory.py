"""Print the memory that a run is expected to need beside its measured peak.

    python benchmarks/memory.py [WORD ...]

Only the cases whose names hold one of the words are run. The estimates are in
fem_transport/_tasks/memory.py, and each should lie within a factor of 1.5 of the peak.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

SHORT = "--size full --max-sweeps 6"
# A case has the shape of its images, their number, the ranks and the command.
CASES = {
    "default 2-D": ((385, 385), 2, 1, f"geodesic {SHORT}"),
    "default converged": ((257, 257), 2, 1, "geodesic"),
    "default colour": ((257, 257, 3), 2, 1, f"geodesic {SHORT} --steps 16"),
    "default 3-D": ((49, 49, 49), 2, 1, f"geodesic {SHORT} --steps 4"),
    "default 2 ranks": ((385, 385), 2, 2, f"geodesic {SHORT}"),
    "default 4 ranks": ((385, 385), 2, 4, f"geodesic {SHORT}"),
    "barycentre": ((257, 257), 4, 1, f"barycentre {SHORT} --steps 4"),
    "benamou-brenier": ((385, 385), 2, 1, f"geodesic {SHORT} --method benamou-brenier --steps 16"),
    "benamou-brenier 3-D": ((41, 41, 41), 2, 1, f"geodesic {SHORT} --method benamou-brenier"),
    "material 2-D": ((1025, 1025), 2, 1, f"geodesic {SHORT} --method material"),
    "material fine": ((385, 385), 2, 1, f"geodesic {SHORT} --method material --cell 1"),
    "material 3-D": ((97, 97, 97), 2, 1, f"geodesic {SHORT} --method material --steps 4"),
    "distances": ((257, 257), 400, 2, f"distances {SHORT} --method material --cell 64 --steps 2"),
    "register 2-D": ((1200, 1200), 2, 1, "register"),
    "register 3-D": ((128, 128, 96), 2, 1, "register"),
    "interpolate 2-D": ((1200, 1200), 2, 1, "interpolate --between 2"),
    "interpolate colour": ((900, 900, 3), 3, 2, "interpolate --between 1"),
    "interpolate 3-D": ((128, 128, 96), 2, 1, "interpolate --between 1"),
    "interpolate labels": ((1200, 1200), 2, 1, "interpolate --between 1 --labels"),
}


def images(shape: tuple[int, ...], count: int, labels: bool) -> list[np.ndarray]:
    """Make a smooth random picture of bytes, and shifted copies of it."""
    grain = [6 * (side > 3) for side in shape]
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), grain)
    first = (255 * (smooth - smooth.min()) / np.ptp(smooth)).astype("u1") // (64 if labels else 1)
    return [np.roll(first, 2 * (index % 3), axis=0) for index in range(count)]


def measured(shape: tuple[int, ...], count: int, ranks: int, command: str) -> dict[str, float]:
    task, *options = command.split()
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{index}.npy" for index in range(count)]
        for file, image in zip(files, images(shape, count, "--labels" in options), strict=True):
            np.save(file, image)
        if task == "distances":
            files.insert(1, "--against")
        launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
        words = [task, *files, *options, "-o", f"{folder}/out", "--quiet"]
        done = subprocess.run(
            [*launcher, sys.executable, __file__, "--run", *words], capture_output=True, text=True
        )
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def run(words: list[str]) -> None:
    """Run the command in this process, and print its estimates and its peaks in bytes."""
    from fem_transport._cli.main import main
    from fem_transport._fem import memory

    found, require = {}, memory.require_memory

    def recording(needed: float, *words: str, by_this_process: float | None = None) -> None:
        if by_this_process is not None:
            found.update(estimate=needed, addresses=memory.addresses_with(by_this_process))
        require(needed, *words, by_this_process=by_this_process)

    memory.require_memory = recording
    if status := main(words):
        sys.exit(status)
    from mpi4py import MPI

    sizes = dict(re.findall(r"(Vm\w+):\s*(\d+)", Path("/proc/self/status").read_text()))
    peak = MPI.COMM_WORLD.reduce(1024 * int(sizes["VmHWM"]))
    if peak:
        print(json.dumps(found | {"peak": peak, "peak addresses": 1024 * int(sizes["VmPeak"])}))


def report(wanted: list[str]) -> None:
    print(f"{'MiB':20}{'all ranks':>27}{'address space of rank 0':>30}")
    print(f"{'':20}" + 2 * f"{'estimate':>12}{'peak':>8}{'ratio':>7}")
    for name, case in CASES.items():
        if not wanted or any(word in name for word in wanted):
            found = measured(*case)
            pairs = (
                (found["estimate"], found["peak"]),
                (found["addresses"], found["peak addresses"]),
            )
            cells = (f"{a / 2**20:12.0f}{b / 2**20:8.0f}{a / b:7.2f}" for a, b in pairs)
            print(f"{name:20}", *cells, sep="", flush=True)


if __name__ == "__main__":
    run(sys.argv[2:]) if sys.argv[1:2] == ["--run"] else report(sys.argv[1:])
