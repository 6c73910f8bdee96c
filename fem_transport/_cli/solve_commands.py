"""Provide the commands that compute."""

from collections.abc import Mapping
from typing import Any

from fem_transport._fem.parallel.runtime import communicator
from fem_transport._options.declaration import Option
from fem_transport._tasks.interpolate.options import SERIES_GROUPS
from fem_transport._tasks.option_tables import COLLECTION_OPTIONS, GROUPS, Table, default_text
from fem_transport._tasks.register.options import REGISTER_GROUPS

_PETSC = "PETSc options, such as -log_view or -intensity_ksp_monitor, may follow all others."


def add_commands(commands: Any) -> None:
    """Add the commands to argparse's subparsers."""
    summary = "the morph from one image to another, and their distance"
    add = _command(commands, "geodesic", summary, GROUPS)
    add("a", metavar="A", help="the first image")
    add("b", metavar="B", help="the last image")

    groups = {
        title: {name: each for name, each in group.items() if name in COLLECTION_OPTIONS}
        for title, group in GROUPS.items()
    }
    add = _command(commands, "barycentre", "the weighted mean of images", groups, "barycenter")
    add("images", metavar="IMG", nargs="+", help="the images to average")
    add(
        "--weights",
        metavar="W",
        nargs="+",
        type=float,
        help="a weight for each image (default: equal weights)",
    )

    add = _command(commands, "distances", "the matrix of distances between images", groups)
    add("images", metavar="IMG", nargs="+", help="the images to compare")
    add(
        "--against",
        metavar="IMG",
        nargs="+",
        help="compare the images with these, and not with each other",
    )

    summary = "which point of one image goes where in another"
    add = _command(commands, "register", summary, REGISTER_GROUPS)
    add("a", metavar="A", help="the image that moves")
    add("b", metavar="B", help="the image that it moves onto")

    summary = "the frames between those of a series, in time or between slices"
    add = _command(commands, "interpolate", summary, SERIES_GROUPS)
    add(
        "images",
        metavar="IMG",
        nargs="+",
        help="the frames as separate files, or one folder, stack or movie",
    )


def _command(
    commands: Any, task: str, summary: str, groups: Mapping[str, Table], *aliases: str
) -> Any:
    """Add a command with these options, and return the function that adds its own arguments."""
    parser = commands.add_parser(
        task, help=summary, description=f"Compute {summary}.", epilog=_PETSC, aliases=aliases
    )
    parser.set_defaults(task=task)
    for title, options in groups.items():
        group = parser.add_argument_group(title)
        for option in options.values():
            if not option.python_only:
                # `interpolate --check` needs no output.
                _add_option(group, option, needs_output=task != "interpolate")
    return parser.add_argument


def _add_option(group: Any, option: Option, needs_output: bool) -> None:
    default = f" (default: {text})" if (text := default_text(option)) else ""
    settings: dict[str, Any] = {"action": "store_true"}
    if not option.is_switch:
        metavar = option.metavar or "|".join(option.choices) or None
        settings = {"type": option.parse, "nargs": option.nargs, "metavar": metavar}
        settings["action"] = "append" if option.repeated else "store"
    group.add_argument(
        *["-o"] * (option.name == "output"),
        f"--{option.flag}",
        required=needs_output and option.name == "output",
        default=option.keyword_default,
        help=f"{option.help}{default}".replace("%", "%%"),
        **settings,
    )


def run(task: str, arguments: dict[str, Any]) -> None:
    """Compute on all ranks, and print a summary on rank 0."""
    from fem_transport._results.report import closing_lines, distance_lines
    from fem_transport._tasks.calls import compute

    result = compute(task, arguments, everywhere=False)
    if result is not None and communicator(None).rank == 0 and not arguments["quiet"]:
        if task == "distances":
            lines = distance_lines(result, arguments["images"])
        elif task == "register":
            lines = result._comparison.lines()
        else:
            lines = closing_lines(result._record)
        print(*lines, f"Result in {arguments['output']}", sep="\n")
