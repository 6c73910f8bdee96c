"""The commands that compute: geodesic, barycentre and distances."""

from typing import Any

from fem_transport._api.options import COLLECTION_OPTIONS, GROUPS, OPTIONS, Table, default_text
from fem_transport._api.series_options import SERIES_GROUPS
from fem_transport._model.options import Option
from fem_transport._parallel.runtime import communicator

_PETSC = "PETSc options, such as -log_view or -intensity_ksp_monitor, may follow all others."


def add_commands(commands: Any) -> None:
    """Add the commands to argparse's subparsers."""
    add = _command(commands, "geodesic", "the morph from one image to another, and their distance")
    add("a", metavar="A", help="the first image")
    add("b", metavar="B", help="the last image")

    _add_interpolate(commands)

    add = _command(
        commands,
        "barycentre",
        "the weighted mean of images",
        COLLECTION_OPTIONS,
        aliases=["barycenter"],
    )
    add("images", metavar="IMG", nargs="+")
    add("--weights", metavar="W", nargs="+", type=float, help="one for each image (default: equal)")

    add = _command(
        commands, "distances", "the matrix of distances between images", COLLECTION_OPTIONS
    )
    add("images", metavar="IMG", nargs="+")
    add("--against", metavar="IMG", nargs="+", help="compare with these, and not with each other")


def _command(commands: Any, task: str, summary: str, options: Table = OPTIONS, **more: Any) -> Any:
    """A command with these options. Returns what adds its own arguments."""
    parser = commands.add_parser(
        task, help=summary, description=f"Compute {summary}.", epilog=_PETSC, **more
    )
    parser.set_defaults(task=task)
    for title, names in GROUPS.items():
        group = parser.add_argument_group(title)
        for name in names:
            if name in options and not options[name].python_only:
                _add_option(group, options[name])
    return parser.add_argument


def _add_interpolate(commands: Any) -> None:
    """Its options are its own, and --check needs no output."""
    summary = "the frames between those of a series, in time or between slices"
    parser = commands.add_parser("interpolate", help=summary, description=f"Compute {summary}.")
    parser.set_defaults(task="interpolate")
    parser.add_argument(
        "images", metavar="IMG", nargs="+", help="the frames, or a folder, a stack or a movie"
    )
    for title, options in SERIES_GROUPS.items():
        group = parser.add_argument_group(title)
        for option in options.values():
            if not option.python_only:
                _add_option(group, option, needs_output=False)


def _add_option(group: Any, option: Option, needs_output: bool = True) -> None:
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
    """Compute on all ranks, and let rank 0 sum up."""
    from fem_transport._api.calls import compute
    from fem_transport._record.report import closing_lines, distance_lines

    result = compute(task, arguments, everywhere=False)
    if result is not None and communicator(None).rank == 0 and not arguments["quiet"]:
        if task == "distances":
            lines = distance_lines(result, arguments["images"])
        else:
            lines = closing_lines(result._record)
        print(*lines, f"Result in {arguments['output']}", sep="\n")
