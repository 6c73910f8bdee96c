"""Provide the command `frames`, which makes a movie of a result and starts no MPI."""

import argparse
from pathlib import Path
from typing import Any

from fem_transport._cli.result_commands import result_parser, tell


def add_command(subparsers: Any) -> None:
    add = result_parser(subparsers, "frames", _frames).add_argument
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        help="a .gif or .mp4 movie, or a folder for PNG files",
    )
    add("--count", type=int, default=49, metavar="N", help="the number of frames (default: 49)")
    add("--fps", type=float, default=20.0, help="the number of frames a second (default: 20)")
    add(
        "--size",
        metavar="N|full",
        help=(
            "draw sharp frames from the inputs, with N pixels on the longest side or at their own "
            "size (default: use the frames of the solve)"
        ),
    )
    add(
        "--zoom",
        type=float,
        default=1.0,
        metavar="Z",
        help="enlarge the frames by this factor (default: 1)",
    )


def _frames(args: argparse.Namespace) -> None:
    """make a smooth movie of a result"""
    from fem_transport._results.load import load_path
    from fem_transport._results.storage.frames import write_frames
    from fem_transport._tasks.progress import Progress

    path, progress = load_path(args.folder, args.path), Progress(True, args.quiet)
    renderer = None if args.size is None else path._renderer(args.size)
    with progress.listening():
        bar = progress.bar("frame", args.count)
        write_frames(path._record, args.output, args.count, args.fps, args.zoom, renderer, bar)
    tell(args, f"wrote {args.count} frames to {args.output}")
