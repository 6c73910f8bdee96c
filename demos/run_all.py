"""Run the demos one after another, and write their pictures, numbers and times into the manual.

Use an idle machine. Start this script without mpiexec: it starts the ranks itself.
"""

import argparse
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from PIL import Image

import fem_transport as ft

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "docs" / "tools"))
from pages import Manual  # noqa: E402

DEMOS = sorted({script.stem for script in HERE.glob("*.py")} - {"common", "run_all"})


def run(name: str, folder: Path, ranks: int, quick: bool) -> float | None:
    """Run one demo with its progress in a log. Returns its seconds, unless it failed."""
    # The mpiexec beside this Python belongs to its MPI library; another one may not.
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [launcher, "-n", str(ranks), sys.executable, str(HERE / f"{name}.py")]
    command += ["-o", str(folder), *["--quick"] * quick]
    folder.mkdir(parents=True, exist_ok=True)
    began = time.perf_counter()
    with (folder / "log.txt").open("w") as log:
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


def publish(manual: Manual, name: str, folder: Path, note: str) -> None:
    numbers = json.loads((folder / "numbers.json").read_text())
    columns = list(dict.fromkeys(column for case in numbers.values() for column in case))
    rows = [
        [case, *(f"{found[column]:.4g}" if column in found else "" for column in columns)]
        for case, found in numbers.items()
    ]
    manual.command = f"python demos/run_all.py {name}"
    manual.table(f"demo-{name}", ["case", *columns], rows, note)
    manual.picture(name, Image.open(folder / "figure.png"))
    if name == "brain_slices":  # the README's row of frames
        path = ft.load(folder / "path")
        row = np.hstack([path.at(t) for t in np.linspace(0, 1, 7)]).clip(0, 1)
        manual.picture("banner", Image.fromarray(np.rint(255 * row).astype(np.uint8)))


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
            failed.append(str(folder / "log.txt"))
            print(f"{name} failed: see {failed[-1]}", flush=True)
            continue
        note = f"{settings(folder, began)}The demo took {seconds:.0f} s on {arguments.ranks} ranks."
        publish(manual, name, folder, note)
    if failed:
        sys.exit(f"Some demos failed. See {', '.join(failed)}")


if __name__ == "__main__":
    main()
