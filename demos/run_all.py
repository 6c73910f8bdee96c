"""Run the demos one after another, print their wall times, and renew the gallery.

The figures go to docs/pictures and the times into the table of docs/gallery.md. With --quick,
docs/ is left alone. Start this script without mpiexec: it starts the ranks itself.
"""

import argparse
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from PIL import Image

import fem_transport as ft

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent / "docs"
DEMOS = sorted({script.stem for script in HERE.glob("*.py")} - {"common", "run_all"})
MOST_BYTES = 100_000  # of a picture in docs/


def run(name: str, folder: Path, ranks: int, quick: bool) -> float:
    """Run one demo with its progress in a log, and return its seconds."""
    # The mpiexec beside this Python belongs to its MPI library; another one may not.
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [launcher, "-n", str(ranks), sys.executable, str(HERE / f"{name}.py")]
    command += ["-o", str(folder), *["--quick"] * quick]
    folder.mkdir(parents=True, exist_ok=True)
    log, began = folder / "log.txt", time.perf_counter()
    with log.open("w") as stream:
        if subprocess.run(command, stdout=stream, stderr=stream).returncode:
            sys.exit(f"{name} failed: see {log}")
    return time.perf_counter() - began


def publish(picture: Image.Image, name: str) -> None:
    """Write a JPEG of the best quality that is small enough."""
    for quality in range(90, 10, -5):
        picture.convert("RGB").save(file := DOCS / "pictures" / f"{name}.jpg", quality=quality)
        if file.stat().st_size <= MOST_BYTES:
            return


def publish_banner(result: Path) -> None:
    """The README's row of frames."""
    path = ft.load(result)
    assert isinstance(path, ft.Geodesic)
    row = np.hstack([path.at(t) for t in np.linspace(0, 1, 7)]).clip(0, 1)
    Image.fromarray(np.rint(255 * row).astype(np.uint8)).save(DOCS / "pictures" / "brain.png")


def record_time(name: str, seconds: float) -> None:
    gallery = DOCS / "gallery.md"
    cell = re.compile(rf"(`{name}\.py` \| )\d+ s")
    gallery.write_text(cell.sub(rf"\g<1>{seconds:.0f} s", gallery.read_text("utf-8")), "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=DEMOS, metavar="DEMO", help=", ".join(DEMOS))
    parser.add_argument("--quick", action="store_true", help="the small sizes")
    parser.add_argument("-n", "--ranks", type=int, default=2, help="MPI ranks (%(default)s)")
    parser.add_argument("-o", "--output", type=Path, default=Path("out"), metavar="DIR")
    arguments = parser.parse_args()
    for name in arguments.names or DEMOS:
        folder = arguments.output / name
        seconds = run(name, folder, arguments.ranks, arguments.quick)
        print(f"{name:<18}{seconds:5.0f} s", flush=True)
        if arguments.quick:
            continue
        publish(Image.open(folder / "figure.png"), name)
        if name == "brain_slices":
            publish_banner(folder / "path")
        if arguments.ranks == 2:  # the table is for two cores
            record_time(name, seconds)


if __name__ == "__main__":
    main()
