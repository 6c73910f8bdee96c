"""Run the benchmarks, and write their figures into the manual. Use an idle machine.

A module of SUITES lists its CASES. Each is a function of a `Manual` and of `quick`.
"""

import argparse
import sys
import time
import traceback
from importlib import import_module

from cases import HERE, OUT

sys.path.append(str(HERE.parent / "docs" / "tools"))
from pages import Manual

SUITES = "on_pixels", "ablation", "sources", "material", "matching"


def main() -> None:
    suites = map(import_module, SUITES)
    cases = {case.__name__: case for suite in suites for case in suite.CASES}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="CASE", help=", ".join(cases))
    parser.add_argument("--quick", action="store_true", help=f"small sizes, written to {OUT}")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(cases):
        parser.error(f"there is no case {unknown.pop()}. Choose from {', '.join(cases)}.")
    manual, failed = Manual(OUT / "manual" if arguments.quick else None), []
    for name in arguments.names or cases:
        manual.command, began = f"python benchmarks/run.py {name}", time.perf_counter()
        try:
            cases[name](manual, arguments.quick)
        except Exception:  # The other cases are still worth their time.
            traceback.print_exc()
            failed.append(name)
        print(f"{name} took {time.perf_counter() - began:.0f} s\n", flush=True)
    if failed:
        sys.exit(f"These cases failed: {' '.join(failed)}")


if __name__ == "__main__":
    main()
