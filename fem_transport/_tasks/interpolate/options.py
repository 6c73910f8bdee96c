"""List the options of `interpolate`, in the groups of its help."""

from dataclasses import replace

from fem_transport._options.declaration import options_of
from fem_transport._options.matching import MatchingOptions
from fem_transport._options.series import SeriesOptions
from fem_transport._tasks.option_tables import OPTIONS, Table

_OWN_HELP = {
    "output": (
        "a .tif, .nii, .nii.gz, .mgz, .nrrd, .mha or .npy file, a .gif or .mp4 movie, or a folder"
    ),
    "resume": "go on with an unfinished run, or leave its finished output as it is",
    "overwrite": "replace the output",
}

SERIES_GROUPS: dict[str, Table] = {
    "frames": options_of(SeriesOptions),
    "matching": options_of(MatchingOptions),
    "inputs": {name: OPTIONS[name] for name in ("slice", "last_axis")},
    "running": {name: replace(OPTIONS[name], help=text) for name, text in _OWN_HELP.items()}
    | {"output": replace(OPTIONS["output"], help=_OWN_HELP["output"], metavar="FILE|FOLDER")}
    | {name: OPTIONS[name] for name in ("quiet", "petsc_options", "comm")},
}
SERIES_OPTIONS = {name: each for group in SERIES_GROUPS.values() for name, each in group.items()}
