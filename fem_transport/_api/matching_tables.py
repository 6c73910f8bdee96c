"""The options of `register` and `interpolate`. The command's help needs nothing more."""

from dataclasses import replace

from fem_transport._api.options import OPTIONS, Table
from fem_transport._model.matching_options import MatchingOptions
from fem_transport._model.options import options_of
from fem_transport._model.series_options import SeriesOptions

_OWN_WORDS = {
    "output": "a .tif, .nii, .nii.gz, .mgz or .npy file, a .gif or .mp4 movie, or a folder",
    "resume": "go on with an unfinished run, or leave its finished output as it is",
    "overwrite": "replace the output",
}

_GUIDES = {
    "landmarks": "two lists of points, in A and in B, to draw together",
    "mask": "pixels to ignore, where it is not zero; one for both images, or one for each",
}

REGISTER_GROUPS: dict[str, Table] = {
    "matching": options_of(MatchingOptions)
    | {name: replace(OPTIONS[name], help=text) for name, text in _GUIDES.items()},
    "inputs": {name: OPTIONS[name] for name in ("slice", "last_axis", "window")},
    "running": {
        name: OPTIONS[name]
        for name in ("output", "resume", "overwrite", "quiet", "petsc_options", "comm")
    },
}
SERIES_GROUPS: dict[str, Table] = {
    "frames": options_of(SeriesOptions),
    "matching": options_of(MatchingOptions),
    "inputs": {name: OPTIONS[name] for name in ("slice", "last_axis")},
    "running": {name: replace(OPTIONS[name], help=text) for name, text in _OWN_WORDS.items()}
    | {"output": replace(OPTIONS["output"], help=_OWN_WORDS["output"], metavar="FILE|FOLDER")}
    | {name: OPTIONS[name] for name in ("quiet", "petsc_options", "comm")},
}
REGISTER_OPTIONS, SERIES_OPTIONS = (
    {name: each for group in groups.values() for name, each in group.items()}
    for groups in (REGISTER_GROUPS, SERIES_GROUPS)
)
