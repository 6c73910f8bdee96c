"""The commands that compute: geodesic, barycentre and distances."""

import argparse
from typing import TYPE_CHECKING, Any

from fem_transport._model.parameters import BOUNDARIES, METHODS, MODELS

if TYPE_CHECKING:
    from fem_transport._results.barycentre import Barycentre
    from fem_transport._results.geodesic import Geodesic

_PETSC = "PETSc options, such as -log_view or -intensity_ksp_monitor, may follow all others."


def add_commands(commands: Any) -> None:
    """Add the three commands to argparse's subparsers."""

    def add(name: str, summary: str, **settings: Any) -> argparse.ArgumentParser:
        # An option that is not given stays out of the keywords, so each default has one home.
        parser = commands.add_parser(
            name,
            help=summary,
            description=f"Compute {summary}.",
            epilog=_PETSC,
            argument_default=argparse.SUPPRESS,
            **settings,
        )
        _add_options(parser)
        return parser

    geodesic = add("geodesic", "the morph from one image to another, and their distance")
    geodesic.add_argument("a", metavar="A", help="the first image")
    geodesic.add_argument("b", metavar="B", help="the last image")
    geodesic.set_defaults(compute=_geodesic)

    barycentre = add("barycentre", "the weighted mean of images", aliases=["barycenter"])
    barycentre.add_argument("images", metavar="IMG", nargs="+")
    barycentre.add_argument(
        "--weights", metavar="W", nargs="+", type=float, help="one for each image (default: equal)"
    )
    barycentre.set_defaults(compute=_barycentre)

    distances = add("distances", "the matrix of distances between images")
    distances.add_argument("images", metavar="IMG", nargs="+")
    distances.set_defaults(compute=_distances)


def _add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="the result folder")

    add = parser.add_argument_group("model").add_argument
    add("--steps", metavar="K", type=int, help="time steps (default: 8)")
    add("--delta", type=float, help="larger makes it cheaper to create mass (default: 0.1)")
    add("--gamma", type=float, help="larger makes motion more rigid (default: 0.01)")
    add(
        "--lame-lambda",
        metavar="LAMBDA",
        type=float,
        help="resistance to compression (default: 10)",
    )
    add("--lame-mu", metavar="MU", type=float, help="resistance to shear (default: 1)")
    add("--boundary", choices=BOUNDARIES, help="default: fixed; slip for benamou-brenier")
    add("--model", choices=MODELS, help="default: transport")
    add("--allow-negative", action="store_true", help="let intensities be negative")

    add = parser.add_argument_group("solver").add_argument
    add("--method", choices=METHODS, help="default: accelerated")
    add("--tol", type=float, help="the relative gain in energy at which a level stops")
    add("--max-sweeps", metavar="N", type=int, help="the most sweeps on a level")
    add(
        "--coarsest-steps",
        metavar="K",
        type=int,
        help="where the cascade in time starts (default: 4)",
    )
    add("--time-groups", metavar="T", type=int, help="split N ranks into T in time by N/T in space")

    add = parser.add_argument_group("inputs").add_argument
    add(
        "--size",
        metavar="N|full",
        type=_size,
        help="nodes on the longest side (default: at most 257; 65 in 3-D)",
    )
    add(
        "--scale",
        metavar="S",
        type=float,
        help="divide by S for the solve (default: the largest value)",
    )
    add("--fit", choices=("pad", "crop", "stretch"), help="what to do if aspect ratios differ")
    add("--grey", action="store_true", help="turn colour to grey")
    add("--invert", action="store_true", help="take dark, not bright, as mass")
    add("--clip-negative", action="store_true", help="set negative values to zero")
    add("--nan", metavar="VALUE", type=float, help="replace NaN by this")
    add("--slice", metavar="AXIS:INDEX", help="take one plane of each volume")
    add("--last-axis", choices=("colour", "space"), help="default: colour if its length is 3 or 4")
    add("--mesh", metavar="FILE", help="solve on this quadrilateral mesh (.msh or .xdmf)")

    add = parser.add_argument_group("running").add_argument
    add("--resume", action="store_true", help="go on from the checkpoint in the result folder")
    add("--overwrite", action="store_true", help="replace a result in the folder")
    add("--quiet", action="store_true", help="show no progress and no summary")


def _size(text: str) -> int | str:
    if text != "full" and not text.lstrip("+-").isdigit():
        raise argparse.ArgumentTypeError(f"must be a whole number or 'full', not {text!r}")
    return text if text == "full" else int(text)


def _geodesic(comm: Any, a: str, b: str, **options: Any) -> list[str]:
    from fem_transport._api.geodesic import compute

    return _closing_lines(compute(comm, a, b, options, everywhere=False))  # type: ignore[arg-type]


def _barycentre(
    comm: Any, images: list[str], weights: list[float] | None = None, **options: Any
) -> list[str]:
    from fem_transport._api.barycentre import compute

    return _closing_lines(compute(comm, images, weights, options, everywhere=False))  # type: ignore[arg-type]


def _distances(comm: Any, images: list[str], **options: Any) -> list[str]:
    from fem_transport._api.distances import compute

    matrix = compute(comm, images, options)  # type: ignore[arg-type]
    if len(images) > 8:
        return [f"{len(images)} x {len(images)} distances, up to {matrix.max():.5g}"]
    rows = ("".join(f"{value:<11.5g}" for value in row) for row in matrix)
    return [f"{row} {name}" for row, name in zip(rows, images, strict=True)]


def _closing_lines(result: "Geodesic | Barycentre | None") -> list[str]:
    from fem_transport._record.report import closing_lines

    return [] if result is None else closing_lines(result)
