"""The three sources on one pair of brain slices. See docs/performance.md."""

from cases import OUT, SAMPLES, Measured, measured
from pages import Manual

SOURCES = "quadratic", "fisher-rao", "l1"


def sources(manual: Manual, quick: bool) -> None:
    def run(source: str, *more: object) -> Measured:
        words = "geodesic", SAMPLES / "a.png", SAMPLES / "b.png", "--source", source, "--overwrite"
        words += "--size", 17 if quick else 129, "--delta", 0.01, "--gamma", 0.1, *more
        return measured(*words, output=OUT / f"source_{source}")

    rows, first = [], None
    for source in SOURCES:
        run(source, "--start", "blend", "--max-sweeps", 2)  # This compiles the kernels.
        found = run(source)
        first = first or found.seconds
        times = f"{found.seconds:.1f}", f"{found.seconds / first:.2f}"
        rows.append([f"`{source}`", *times, f"{found.energy:.4f}"])
    manual.table("sources", ["source", "seconds", "over the quadratic's", "energy"], rows)


CASES = [sources]
