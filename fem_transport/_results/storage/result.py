"""The folder of a geodesic or a barycentre: its record, and the files made for other programs."""

from collections.abc import Callable
from pathlib import Path

from fem_transport._io.formats.movies import write_gif
from fem_transport._results.pictures.overview import animation, overview
from fem_transport._results.pictures.painter import Painter
from fem_transport._results.pictures.scene import Scene
from fem_transport._results.record import Record
from fem_transport._results.storage.archive import write_arrays
from fem_transport._results.storage.folder import Folder, save_folder
from fem_transport._results.storage.paraview import write_paraview_script
from fem_transport._results.storage.record import arrays_of, describe
from fem_transport._results.storage.xdmf import write_xdmf


def save_record(
    record: Record, folder: Folder, write_more: Callable[[Path], None], *, overwrite: bool
) -> None:
    """Write all the files of a result."""

    def write(staging: Path) -> None:
        painter, scene = Painter(record), Scene(record)
        write_xdmf(record, scene, staging)
        write_paraview_script(painter, scene, staging)
        del scene  # a volume's points are large
        overview(painter).save(staging / "overview.png", compress_level=2)
        write_gif(staging / "path.gif", *animation(painter))
        if record.weights is not None:
            painter.frame(record.images[0, 0], 0, 0).save(staging / "barycentre.png")
        write_more(staging)
        write_arrays(staging, arrays_of(record))

    save_folder(folder, describe(record), write, overwrite=overwrite)
