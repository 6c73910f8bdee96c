"""The folder of a geodesic or a barycentre: its record, and the files made for other programs."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from fem_transport._atomic import flush
from fem_transport._io.formats.movies import write_gif
from fem_transport._results.pictures.overview import animation, overview
from fem_transport._results.pictures.painter import Painter
from fem_transport._results.pictures.scene import Scene
from fem_transport._results.record import Record
from fem_transport._results.storage.archive import write_arrays
from fem_transport._results.storage.folder import Folder, save_folder
from fem_transport._results.storage.originals import write_originals
from fem_transport._results.storage.paraview import write_paraview_script
from fem_transport._results.storage.record import arrays_of, describe
from fem_transport._results.storage.xdmf import write_xdmf


def save_record(
    record: Record, folder: Folder, write_more: Callable[[Path], None], *, overwrite: bool
) -> None:
    """Write all the files of a result."""

    def write_views(staging: Path) -> None:
        painter, scene = Painter(record), Scene(record)
        write_xdmf(record, scene, staging)
        write_paraview_script(painter, scene, staging)

    def write(staging: Path) -> None:
        arrays, painter = arrays_of(record), Painter(record)
        # The XDMF is the largest file. A thread writes it, and has the disk take it meanwhile.
        with ThreadPoolExecutor(1) as thread:
            views = thread.submit(write_views, staging)
            flushed = thread.submit(lambda: flush(*staging.glob("*.h5")))
            overview(painter).save(staging / "overview.png", compress_level=2)
            write_gif(staging / "path.gif", *animation(painter))
            if record.weights is not None:
                painter.frame(record.images[0, 0], 0, 0).save(staging / "barycentre.png")
            write_more(staging)
            write_originals(record, staging)
            write_arrays(staging, arrays, views.result)
            flushed.result()

    with threadpool_limits(1):  # BLAS's threads would wait for cores that ours or other ranks hold.
        save_folder(folder, describe(record), write, overwrite=overwrite)
