"""Spread the pairs of a series over the ranks. In each round, a rank solves one pair alone."""

import time
from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import Any

from mpi4py import MPI

from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, SolverError, flag
from fem_transport._fem.parallel.collective import large, on_all, on_root
from fem_transport._io.formats.arrays import array_of
from fem_transport._io.inputs import InputOptions, Source
from fem_transport._io.inputs.vertex_values import VertexValues, as_arrays
from fem_transport._io.large_arrays import large_array, release
from fem_transport._io.picture import Picture, slabs
from fem_transport._options.declaration import chosen
from fem_transport._options.matching import MatchingOptions
from fem_transport._options.running import RunOptions
from fem_transport._options.series import SeriesOptions
from fem_transport._results.functions import is_function
from fem_transport._tasks.functions import CallersFunctions
from fem_transport._tasks.interpolate.check import table
from fem_transport._tasks.interpolate.collector import FrameCollector
from fem_transport._tasks.interpolate.pair import Gap
from fem_transport._tasks.interpolate.plan import FramePair
from fem_transport._tasks.job import Job
from fem_transport._tasks.option_tables import Keywords
from fem_transport._tasks.supervisor import Supervisor


def compute(
    comm: MPI.Comm,
    images: Source | Sequence[Source],
    options: Keywords,
    everywhere: bool,
    **more: Any,
) -> NDArray[Any] | list[Any] | None:
    """Run on all ranks.

    If `everywhere` is set, each of them gets the frames. Otherwise none does.
    """
    keywords = {**options, **more}
    if isinstance(images, list | tuple) and any(map(is_function, images)):
        return _between_functions(comm, images, keywords)
    return _InterpolationJob(comm, images, keywords, everywhere).run()


def _between_functions(comm: MPI.Comm, functions: Sequence[Any], keywords: Keywords) -> list[Any]:
    """Interpolate between Functions on a lattice as between pictures, and give Functions back."""
    given = CallersFunctions(comm, functions, {}, periodic=False)
    arrays, last_axis = on_all(comm, lambda: _as_frames(given.sources, keywords))
    job = _InterpolationJob(comm, arrays, {**keywords, "last_axis": last_axis}, everywhere=True)
    for note in dict.fromkeys(note for each in given.sources for note in each.notes):
        job.progress.note(note)
    frames, first = job.run(), functions[0]
    assert frames is not None
    make = given.maker()
    return [make(first.name, frame.reshape(-1, *first.ufl_shape)) for frame in frames]


def _as_frames(functions: Sequence[VertexValues], keywords: Keywords) -> tuple[list[Floats], str]:
    for name in ("axis", "slice"):
        if keywords.get(name) is not None:
            raise InputError(f"{flag(name)} is not for Functions, which bring their own mesh.")
    if len({each.values.shape for each in functions}) > 1:
        raise InputError("The Functions differ in their numbers of components.")
    return as_arrays(functions, "interpolate")


class _InterpolationJob(Job):
    """Rank 0 reads the series and keeps the frames, so only it has a collector."""

    _collector: FrameCollector

    def __init__(self, comm: MPI.Comm, images: Any, keywords: Keywords, everywhere: bool) -> None:
        kinds = SeriesOptions, MatchingOptions, InputOptions, RunOptions
        options: list[Any] = on_all(comm, lambda: [chosen(kind, keywords) for kind in kinds])
        self._wanted, self._matching, reading, run = options
        super().__init__(comm, run)
        self._everywhere = everywhere
        only_checks = self._wanted.between is None and self._wanted.times is None
        if run.output is None and (run.resume or not (everywhere or only_checks)):
            needs = f"{flag('resume', True)} needs" if run.resume else "The frames need"
            raise InputError(f"{needs} {flag('output')}, a file or a folder.")

        def read() -> tuple[Any, ...]:
            self._collector = collector = FrameCollector(
                images, self._wanted, self._matching, reading, run, self.local_ranks
            )
            for note in collector.notes:
                self.progress.note(note)
            checkpoint = collector.destination and collector.destination.checkpoint
            return collector.plan.pairs, collector.is_finished, checkpoint, collector.identity

        self._pairs, self._is_finished, self.checkpoint, self.identity = on_root(comm, read)

    def run(self) -> NDArray[Any] | None:
        if self._is_finished:
            self.progress.note(f"{self.options.output} holds the finished result of this run.")
            if not (self._everywhere or self._wanted.check):
                return None
        with self.supervised() as supervisor:
            self._solve(supervisor)
            self.progress.end_line()
            frames = on_all(self.comm, lambda: self._finish() if self.comm.rank == 0 else None)
        return _shared(self.comm, frames) if self._everywhere else None

    def _solve(self, supervisor: Supervisor) -> None:
        comm, began, total = self.comm, time.monotonic(), len(self._pairs)
        header = supervisor.stored_header()
        start = on_root(comm, lambda: self._collector.go_on_from(header)) if header else 0
        for done in range(start, total, comm.size):
            seconds = time.monotonic() - began
            left = seconds / (done - start) * (total - done) if done > start else None
            self.progress.show_count("pair", done + 1, total, left)
            pairs = self._pairs[done : done + comm.size]
            gap = on_all(comm, partial(self._match, pairs, self._handed_out(pairs)))
            on_all(comm, partial(self._collect, pairs, gap))
            done += len(pairs)
            if supervisor.wants_checkpoint(milestone=done == total):
                supervisor.store(on_root(comm, partial(self._checkpoint_header, done)), ())

    def _checkpoint_header(self, done: int) -> dict[str, Any]:
        return self._collector.checkpoint_header(done)

    def _handed_out(self, pairs: Sequence[FramePair]) -> list[Picture]:
        """Send each rank the two ends of its pair, and return this rank's own."""
        comm = large(self.comm)
        if comm.rank > 0:
            return comm.recv(source=0) if comm.rank < len(pairs) else []
        series = self._collector.series
        for rank, pair in enumerate(pairs[1:], 1):
            comm.send([series.frame(pair.first), series.frame(pair.last)], rank)
        return [series.frame(pairs[0].first), series.frame(pairs[0].last)]

    def _match(self, pairs: Sequence[FramePair], ends: list[Picture]) -> Gap | None:
        if not ends:
            return None
        pair = pairs[self.comm.rank]
        try:
            return Gap(ends[0], ends[1], pair.fractions, self._wanted, self._matching)
        except SolverError as error:
            raise SolverError(f"Between frames {pair.first} and {pair.last}: {error}") from error

    def _collect(self, pairs: Sequence[FramePair], gap: Gap | None) -> None:
        """Send the frames to rank 0 one by one.

        An error there is raised only after the last one, since other ranks would wait for ever.
        """
        comm, failure = large(self.comm), None
        frames: Any = gap and gap.frames
        if cuts := comm.gather(gap is not None and gap.is_cut):
            self._collector.cuts += [pair[:2] for pair in compress(pairs, cuts)]
        for rank, pair in enumerate(pairs):
            for number in range(len(pair.fractions) * (comm.rank in (0, rank))):
                if comm.rank > 0:
                    comm.send(frames[number], 0)
                else:
                    frame = comm.recv(source=rank) if rank else frames[number]
                    try:
                        self._collector.take(pair, number, frame)
                    except Exception as error:
                        failure = error
                release(frames)
        if failure is not None:
            raise failure

    def _finish(self) -> NDArray[Any] | None:
        collector = self._collector
        if self._wanted.check:
            print(*table(collector.scores), sep="\n", flush=True)
        if collector.cuts:
            self.progress.warn(_cut_warning(collector.cuts, self._wanted.cuts))
        result = collector.result()
        if collector.destination is not None:
            collector.destination.write(result, collector.identity)
            if not (self._everywhere or self.options.quiet):
                print(
                    f"Wrote {len(result)} frames to {self.options.output}, from "
                    f"{len(collector.series)} along axis {result.axis}"
                )
        if not self._everywhere:
            return None
        return result.picture.array if self._wanted.labels else array_of(result.picture)


def _cut_warning(cuts: Sequence[Sequence[int]], remedy: str) -> str:
    pairs = ", ".join(f"{first} and {last}" for first, last in cuts[:10])
    more = f", and {len(cuts) - 10} more pairs," * (len(cuts) > 10)
    done = "They are cross-faded" if remedy == "fade" else "The earlier frame is held"
    return (
        f"The frames {pairs}{more} have too little in common to be matched, as at a cut to another "
        f"scene. {done}. To morph them anyway, give {flag('cuts', 'morph')}."
    )


def _shared(comm: MPI.Comm, frames: Any) -> NDArray[Any]:
    """Send rank 0's array to all ranks, in pieces."""
    if comm.size > 1:
        shape, dtype = comm.bcast((frames.shape, frames.dtype) if comm.rank == 0 else None)
        given, frames = frames, on_all(comm, lambda: large_array(shape, dtype))
        for part in slabs(frames):
            frames[part] = large(comm).bcast(given[part] if comm.rank == 0 else None)
    return frames  # type: ignore[no-any-return]
