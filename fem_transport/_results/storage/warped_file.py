"""Carry one file along a path, and write it as another."""

import os
from pathlib import Path

from fem_transport._atomic import replacing
from fem_transport._errors import InputError, flag, note
from fem_transport._io.formats.files import in_order_for, picture_format, write_picture
from fem_transport._io.formats.movies import is_movie
from fem_transport._io.formats.points import Columns, is_point_list
from fem_transport._io.inputs.series import Series
from fem_transport._results.storage.series import losses, write_movie
from fem_transport._results.warping import Warp

# A header of one of these kinds keeps its values in a second file with the same stem.
_HEADERS = ({".hdr", ".img"}, {".mhd", ".nhdr"})


def write_warped(
    warp: Warp,
    source: Path,
    output: Path,
    *,
    labels: bool,
    fill: float | None,
    columns: Columns | None,
    slice: list[str] | None,
    last_axis: str | None,
) -> None:
    """Write points, a picture or a series. The keywords are the options of the command."""
    stems = {os.path.realpath(file.with_suffix("")) for file in (source, output) if file.name}
    suffixes = {source.suffix.lower(), output.suffix.lower()}
    if output.resolve() == source.resolve() or (len(stems) == 1 and suffixes in _HEADERS):
        raise InputError(f"-o would replace the input {source}. Choose another name.")
    if is_point_list(source):
        if fill is not None:
            raise InputError(f"{flag('fill')} is for pictures, and {source} lists points.")
        found = warp.point_list(source, columns)
        with replacing(output) as file:
            found.write(file, warp.points(found.points), warp.target)
        return
    picture = warp.read(source, slice, last_axis)
    axes = picture.geometry.axes
    is_flat_series = len(axes) == 3 and "T" in axes
    as_movie = is_flat_series and not labels and output.suffix.lower() in (".gif", ".mp4")
    if not as_movie:
        picture_format(output, labels)
    picture = warp.picture(picture, labels, fill)
    series = Series(picture, axes.find("T"), is_film=is_movie(source))
    for loss in losses(series, output):
        note(loss)
    with replacing(output) as file:
        if as_movie:
            write_movie(file, series)
        else:
            write_picture(file, in_order_for(file, picture), labels)
