"""Print the table of docs/performance.md: run.py [SECTION ...]. Use an idle machine."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator

from cases import HERE, OUT, PORTRAITS, Measured, run

type Rows = Iterator[tuple[str, str]]

BALL = ("--steps", "4", "--gamma", "1e-3")


def portrait(size: int, ranks: int, *options: str) -> Measured:
    return run(size, ranks, *PORTRAITS, *options)


def ratio(slow: Measured, fast: Measured) -> str:
    return f"{slow.seconds / fast.seconds:.2f} ({slow.seconds:.1f} s, {fast.seconds:.1f} s)"


def output_of(*words: object) -> str:
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, check=True).stdout


def small() -> Rows:
    yield "33², 1 rank, start to exit", f"{portrait(33, 1).seconds:.1f} s"


def baseline() -> Rows:
    paper, ours = portrait(257, 1, "--method", "paper"), portrait(257, 2)
    yield "257²: `--method paper` on 1 rank, over the default on 2", ratio(paper, ours)
    yield "their energies", f"{paper.energy:.4f}, {ours.energy:.4f}"


def in_time() -> Rows:
    yield "257²: 1 rank over 2 in time", ratio(portrait(257, 1), portrait(257, 2))
    in_space = portrait(257, 2, "--time-groups", "1")
    yield "257²: 2 ranks in space over 2 in time", ratio(in_space, portrait(257, 2))


def in_space() -> Rows:
    one, two = portrait(513, 1), portrait(513, 2, "--time-groups", "1")
    yield "513²: 1 rank over 2 in space", ratio(one, two)
    yield "513² over 161², 1 rank", ratio(one, portrait(161, 1))
    for ranks, measured in ((1, one), (2, two), (4, portrait(513, 4, "--time-groups", "2"))):
        peaks = ", ".join(f"{peak:.2f}" for peak in measured.peaks)
        yield f"513²: peak memory of each of {ranks} ranks", f"{peaks} GiB"


def steps() -> Rows:
    yield (
        "257²: K = 32 over K = 8, 2 ranks",
        ratio(portrait(257, 2, "--steps", "32"), portrait(257, 2)),
    )


def volume() -> Rows:
    run(3, 2, *BALL, "--last-axis", "space", volume=True)  # compiles
    ball = run(65, 2, *BALL, volume=True)
    yield "65³, K = 4, 2 ranks", f"{ball.seconds:.0f} s, {sum(ball.peaks):.2f} GiB in all"


def kernel() -> Rows:
    u, theta = output_of(sys.executable, HERE / "kernel.py", portrait(257, 2).folder).split()
    yield "one pass for the energy and its gradient in u; in θ", f"{u}; {theta} ns a cell"


def others() -> Rows:
    from others import compare

    ours = portrait(129, 1)
    yield "129²: fem-transport, 1 rank, start to exit", f"{ours.seconds:.1f} s"

    for name, seconds in compare(ours.folder, OUT / "others.jpg").items():
        yield f"129²: {name}, one process, without start-up", f"{seconds:.1f} s"


def messages() -> Rows:
    for size in (65, 129):
        counts = json.loads(
            output_of("mpiexec", "-n", 4, sys.executable, HERE / "messages.py", size, 2)
        )
        text = (
            "{passes} passes; {reductions} reductions; in time {time_messages} messages, "
            "{time_bytes} bytes; in space {space_messages} messages, {space_bytes} bytes"
        )
        yield f"{size}², 2 × 2 ranks: one rank's sweep", text.format(**counts)


SECTIONS: dict[str, Callable[[], Rows]] = {
    section.__name__: section
    for section in (small, baseline, in_time, in_space, steps, volume, kernel, others, messages)
}

if __name__ == "__main__":
    portrait(9, 2)  # compiles
    print("| what | measured |\n|---|---|")
    for name in sys.argv[1:] or SECTIONS:
        for what, measured in SECTIONS[name]():
            print(f"| {what} | {measured} |", flush=True)
