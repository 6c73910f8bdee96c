"""Run the demos one after another, and write their pictures, numbers and times into the manual.

Use an idle machine. Start this script without mpiexec: it starts the ranks itself.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np
from PIL import Image

import fem_transport as ft

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "docs" / "tools"))
from pages import Manual  # noqa: E402

DEMOS = sorted({script.stem for script in HERE.glob("*.py")} - {"run_all"})
TERMS = "transport", "source", "viscous"
LOG = "log.txt"

type Numbers = dict[str, dict[str, float]]  # Each case has its figures by name.


def run(name: str, folder: Path, ranks: int, quick: bool) -> float | None:
    """Run one demo with its progress in a log. Returns its seconds, unless it failed."""
    # The mpiexec beside this Python belongs to its MPI library; another one may not.
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [launcher, "-n", str(ranks), sys.executable, str(HERE / f"{name}.py")]
    command += ["-o", str(folder), *["--quick"] * quick]
    folder.mkdir(parents=True, exist_ok=True)
    began = time.perf_counter()
    with (folder / LOG).open("w") as log:
        failed = subprocess.run(command, stdout=log, stderr=log).returncode
    return None if failed else time.perf_counter() - began


def settings(folder: Path, since: float) -> str:
    """The sizes and parameters of the results that the run has left in a folder."""
    files = sorted(file for file in folder.glob("*/summary.json") if file.stat().st_mtime >= since)
    summaries = [json.loads(file.read_text()) for file in files]
    grids = {" × ".join(map(str, each["grid"]["shape"])) for each in summaries if each.get("grid")}
    parts = [f"{' and '.join(sorted(grids))} nodes"] * bool(grids)
    for symbol, name in ("K", "steps"), ("δ", "delta"), ("γ", "gamma"):
        if len(values := {each["parameters"][name] for each in summaries}) == 1:
            parts.append(f"{symbol} = {values.pop():g}")
    return f"{', '.join(parts)}. " if parts else ""


def numbers_in(folder: Path) -> Numbers:
    """What a demo has found in each of its cases."""
    return with_totals(json.loads((folder / "numbers.json").read_text()))


def with_totals(numbers: Numbers) -> Numbers:
    """Put the sum behind the three terms of an energy, unless the demo has its own total."""
    for case, found in numbers.items():
        if found.keys() >= set(TERMS):
            terms = {term: found[term] for term in TERMS}
            numbers[case] = terms | {"total": sum(terms.values())} | found
    return numbers


def plain_results(folder: Path) -> tuple[Numbers, np.ndarray]:
    """The last energies and the frames of plain_dolfinx.py, which only prints and writes XDMF."""
    last = re.findall(r"transport (\S+), source (\S+), viscous (\S+)", (folder / LOG).read_text())
    energies = dict(zip(TERMS, map(float, last[-1]), strict=True))
    with h5py.File(folder / "path.h5") as store:
        x, y = store["Mesh/mesh/geometry"][:].T.round(9)
        series = store["Function/intensity"]
        times = sorted(series, key=lambda name: float(name.replace("_", ".")))
        upright = np.lexsort((x, -y)).reshape(len(set(y)), -1)
        frames = np.array([series[time][:, 0][upright] for time in times])
    return with_totals({"bump": energies | {"sweeps": len(last)}}), frames


def as_row(frames: Iterable[np.ndarray], zoom: int = 1) -> Image.Image:
    row = Image.fromarray(np.rint(255 * np.hstack(list(frames)).clip(0, 1)).astype(np.uint8))
    return row.resize((zoom * row.width, zoom * row.height), Image.Resampling.NEAREST)


def write_loop(path: ft.Geodesic, file: Path) -> None:
    """Write a GIF that goes there and back at full size, and rests at both ends."""
    times = (1 - np.cos(np.linspace(0.3, np.pi - 0.3, 19))) / 2
    there = [as_row([path.render(t)]).quantize(kmeans=2) for t in (0, *times, 1)]
    first, *rest = there + there[-2:0:-1]
    milliseconds = 2 * [700, *[80] * len(times)]
    first.save(file, save_all=True, append_images=rest, duration=milliseconds, loop=0)


def publish(manual: Manual, name: str, folder: Path, note: str) -> None:
    if name == "plain_dolfinx":
        numbers, frames = plain_results(folder)
        picture = as_row((np.pad(frame, 1, constant_values=1) for frame in frames), zoom=8)
    else:
        numbers, picture = numbers_in(folder), Image.open(folder / "figure.png")
    columns = list(dict.fromkeys(column for case in numbers.values() for column in case))
    rows = [
        [case, *(f"{found[column]:.4g}" if column in found else "" for column in columns)]
        for case, found in numbers.items()
    ]
    manual.command = f"python demos/run_all.py {name}"
    manual.table(f"demo-{name}", ["case", *columns], rows, note)
    manual.picture(name, picture)
    if name == "portraits":  # The README opens with this movie.
        write_loop(ft.load(folder / "tied"), manual.root / "docs" / "pictures" / "morph.gif")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="DEMO", help=", ".join(DEMOS))
    parser.add_argument("--quick", action="store_true", help="small sizes, written to DIR/manual")
    parser.add_argument("-n", "--ranks", type=int, default=2, help="MPI ranks (%(default)s)")
    parser.add_argument("-o", "--output", type=Path, default=Path("out"), metavar="DIR")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(DEMOS):
        parser.error(f"there is no demo {unknown.pop()}. Choose from {', '.join(DEMOS)}.")
    manual, failed = Manual(arguments.output / "manual" if arguments.quick else None), []
    for name in arguments.names or DEMOS:
        folder, began = arguments.output / name, time.time()
        seconds = run(name, folder, arguments.ranks, arguments.quick)
        if seconds is None:
            failed.append(str(folder / LOG))
            print(f"{name} failed: see {failed[-1]}", flush=True)
            continue
        note = f"{settings(folder, began)}The demo took {seconds:.0f} s on {arguments.ranks} ranks."
        publish(manual, name, folder, note)
    if failed:
        sys.exit(f"Some demos failed. See {', '.join(failed)}")


if __name__ == "__main__":
    main()
