"""The folder of a geodesic or a barycentre: its record, and the files made for other programs."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import chain
from operator import call
from pathlib import Path

from threadpoolctl import threadpool_limits

from fem_transport._atomic import flush
from fem_transport._fem.threads import in_threads
from fem_transport._io.formats.movies import write_gif
from fem_transport._results.fields import Field
from fem_transport._results.pictures.overview import Overview
from fem_transport._results.pictures.painter import Painter
from fem_transport._results.pictures.scene import Scene
from fem_transport._results.record import Record
from fem_transport._results.storage.archive import signed_archive
from fem_transport._results.storage.folder import Folder, save_folder
from fem_transport._results.storage.nifti_frames import add_nifti_frame
from fem_transport._results.storage.originals import write_originals
from fem_transport._results.storage.paraview import write_paraview_script
from fem_transport._results.storage.record import begin_arrays, describe
from fem_transport._results.storage.xdmf import path_xdmf, write_moving_meshes
from fem_transport._results.survey import Survey

_WORTH_A_FLUSH = 2**24  # A smaller file is flushed only once, at the end.


def save_record(
    record: Record,
    fields: Iterator[Field],
    folder: Folder,
    write_more: Callable[[Path], None],
    *,
    overwrite: bool,
) -> None:
    """Write all the files of a result. Each of its `fields` goes to them all, and is dropped."""

    def write(staging: Path) -> None:
        painter = Painter(record)
        pictures, survey = (
            Overview(painter),
            Survey(len(record.energies) * record.steps, record.scale),
        )
        # Other ranks begin to draw once this is asked for, while this one writes the meshes.
        first = next(fields)
        with signed_archive(staging) as archive, _flushing(staging) as start_flush:
            add_array = begin_arrays(record, archive)
            write_moving_meshes(record, staging)
            start_flush()
            with path_xdmf(record, staging) as add_view:
                add_nifti = partial(add_nifti_frame, record, staging)
                takers = add_view, pictures.add, add_array, survey.add, add_nifti
                for field in chain([first], fields):
                    in_threads(call, [partial(take, field) for take in takers])
                    start_flush()
            record.keep(survey)
            painter.survey = survey
            jobs = (
                lambda: pictures.page().save(staging / "overview.png", compress_level=2),
                lambda: write_gif(staging / "path.gif", *pictures.animation()),
            )
            in_threads(call, jobs)
            write_paraview_script(painter, Scene(record), staging)
            if record.weights is not None:
                painter.frame(first.values, 0, 0).save(staging / "barycentre.png")
            write_more(staging)
            write_originals(record, staging)

    with threadpool_limits(1):  # BLAS's threads would wait for cores that ours or other ranks hold.
        save_folder(folder, describe(record), write, overwrite=overwrite)


@contextmanager
def _flushing(folder: Path) -> Iterator[Callable[[], None]]:
    """Provide a function that has the disk take the large files so far, while the work goes on."""
    with ThreadPoolExecutor(1) as thread:
        latest = thread.submit(flush)

        def start() -> None:
            nonlocal latest
            if latest.done():
                latest.result()
                large = [f for f in folder.iterdir() if f.stat().st_size > _WORTH_A_FLUSH]
                latest = thread.submit(flush, *large)

        yield start
        latest.result()
