"""The options of `register`, in the groups of its help."""

from dataclasses import replace

from fem_transport._options.declaration import Option, options_of
from fem_transport._options.matching import MatchingOptions, PairOptions
from fem_transport._solvers.matching.similarities import NAMES
from fem_transport._tasks.option_tables import OPTIONS, Table

SIMILARITY = Option(
    "auto",
    "what is compared; intensity suits one modality, and structure any two",
    choices=("auto", *NAMES),
    parse=str,
    name="similarity",
)
_OWN_HELP = {
    "landmarks": "two lists of points, in A and in B, to draw together",
    "mask": "pixels to ignore, where it is not zero; one for both images, or one for each",
}

REGISTER_GROUPS: dict[str, Table] = {
    "matching": {"similarity": SIMILARITY}
    | options_of(MatchingOptions)
    | {name: replace(OPTIONS[name], help=text) for name, text in _OWN_HELP.items()},
    "inputs": options_of(PairOptions)
    | {name: OPTIONS[name] for name in ("slice", "last_axis", "window")},
    "running": {
        name: OPTIONS[name]
        for name in ("output", "resume", "overwrite", "quiet", "petsc_options", "comm")
    },
}
REGISTER_OPTIONS = {
    name: each for group in REGISTER_GROUPS.values() for name, each in group.items()
}
