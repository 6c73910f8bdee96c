"""Provide the commands `view` and `warp`, which use a result folder and start no MPI."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fem_transport._options.inputs import LAST_AXES


def result_parser(
    subparsers: Any, name: str, run: Callable[[argparse.Namespace], None]
) -> argparse.ArgumentParser:
    """Add a command that takes a result folder. The docstring of `run` is its help."""
    parser: argparse.ArgumentParser = subparsers.add_parser(
        name, help=run.__doc__, description=run.__doc__
    )
    parser.set_defaults(run=run)
    parser.add_argument("folder", type=Path, metavar="DIR", help="a result folder")
    parser.add_argument(
        "--path",
        type=int,
        default=0,
        metavar="INDEX",
        help="for a barycentre, use the path to this input, counted from 0 (default: 0)",
    )
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    return parser


def add_commands(subparsers: Any) -> None:
    add = result_parser(subparsers, "view", _view).add_argument
    add("--screenshot", type=Path, metavar="FILE.png", help="write a picture and open no window")
    add(
        "--time",
        type=float,
        default=0.5,
        metavar="T",
        help="the time to show, from 0 to 1 (default: 0.5)",
    )

    add = result_parser(subparsers, "warp", _warp).add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="a picture, a label map, a series of them, or points (.csv, .tsv, .fcsv, .mrk.json)",
    )
    add("-o", "--output", type=Path, required=True, help="the file to write")
    add(
        "--to",
        type=float,
        default=1.0,
        metavar="T",
        help="the time to carry it to, from 0 to 1 (default: 1)",
    )
    add("--inverse", action="store_true", help="go from time T back to time 0")
    add("--labels", action="store_true", help="treat the values as labels, and never mix them")
    add(
        "--fill",
        type=float,
        metavar="VALUE",
        help="the value of what comes from outside the picture (default: that of the nearest edge)",
    )
    add(
        "--slice",
        metavar="AXIS:INDEX",
        action="append",
        help="take this plane of a volume; the word none takes all (default: as in the solve)",
    )
    add(
        "--last-axis",
        metavar="|".join(LAST_AXES),
        help="what the last axis of an array holds (default: as in the solve)",
    )
    add(
        "--columns",
        type=lambda text: text.split(","),
        metavar="ROW,COLUMN",
        help="the columns of a point list that hold the row and the column, or a volume's three "
        "indices, by name or by number from 1 (default: found from the header)",
    )


def _view(args: argparse.Namespace) -> None:
    """look at a result, with a time slider"""
    from fem_transport._results.load import load_path
    from fem_transport._results.result import checked_time
    from fem_transport._results.viewer.launch import open_window, screenshot

    record, time = load_path(args.folder, args.path)._record, checked_time("--time", args.time)
    if args.screenshot is None:
        open_window(args.folder, args.path, time)
    else:
        screenshot(record, args.folder, args.path, time, args.screenshot)
        tell(args, f"wrote {args.screenshot}")


def _warp(args: argparse.Namespace) -> None:
    """carry a picture, a label map or points along a path"""
    from fem_transport._results.load import load_path
    from fem_transport._results.storage.warped_file import write_warped

    warp = load_path(args.folder, args.path)._warp(args.to, args.inverse)
    options = {key: vars(args)[key] for key in ("labels", "fill", "columns", "slice", "last_axis")}
    write_warped(warp, args.file, args.output, **options)
    tell(args, f"wrote {args.output}")


def tell(args: argparse.Namespace, message: str) -> None:
    if not args.quiet:
        print(message)
