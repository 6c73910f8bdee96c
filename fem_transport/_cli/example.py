"""Write the sample inputs on which the manual's commands run."""

import argparse
import os
from importlib.resources import files
from pathlib import Path
from typing import Any

from fem_transport._atomic import replacing
from fem_transport._errors import InputError


def add_command(subparsers: Any) -> None:
    parser = subparsers.add_parser("example", help=_write.__doc__, description=_write.__doc__)
    parser.set_defaults(run=_write)
    add = parser.add_argument
    where = "the folder to write them to (default: the current one)"
    add("-o", "--output", type=Path, default=Path(), metavar="DIR", help=where)
    add("--quiet", action="store_true", help="print only warnings and errors")


def _write(args: argparse.Namespace) -> None:
    """write sample inputs to try the commands on"""
    shipped = (files(__package__) / "samples").iterdir()
    samples = {args.output / sample.name: sample.read_bytes() for sample in shipped}
    for file, content in sorted(samples.items()):
        if os.path.lexists(file) and not (file.is_file() and file.read_bytes() == content):
            raise InputError(
                f"{file} exists, and is not the sample of that name. Give another folder with -o."
            )
    for file, content in samples.items():
        with replacing(file) as scratch:
            scratch.write_bytes(content)
    if not args.quiet:
        print("wrote", *sorted(samples))
        print(f"{args.output / 'SAMPLES.md'} says what they are. Try:")
        print("  fem-transport geodesic", args.output / "a.png", args.output / "b.png", "-o first")
