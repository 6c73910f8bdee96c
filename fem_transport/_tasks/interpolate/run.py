"""Spread the pairs of a series over the ranks. Each takes one a round, and solves it alone."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from mpi4py import MPI

from numpy.typing import NDArray

from fem_transport._errors import InputError, SolverError, flag
from fem_transport._fem.parallel import runtime
from fem_transport._fem.parallel.collective import abort_on_failure, large, on_all, on_root
from fem_transport._io.formats.arrays import array_of
from fem_transport._io.inputs import InputOptions, Source
from fem_transport._io.large_arrays import large_array, release
from fem_transport._io.picture import Picture, slabs
from fem_transport._options.declaration import chosen
from fem_transport._options.matching import MatchingOptions
from fem_transport._options.running import RunOptions
from fem_transport._options.series import SeriesOptions
from fem_transport._tasks.interpolate.check import table
from fem_transport._tasks.interpolate.collector import FrameCollector
from fem_transport._tasks.interpolate.pair import frames_between
from fem_transport._tasks.interpolate.plan import FramePair
from fem_transport._tasks.option_tables import Keywords
from fem_transport._tasks.progress import Progress
from fem_transport._tasks.supervisor import Supervisor


def compute(
    comm: MPI.Comm,
    images: Source | Sequence[Source],
    options: Keywords,
    everywhere: bool,
    **more: Any,
) -> NDArray[Any] | None:
    """Collective. All ranks get the frames if `everywhere`, and otherwise none does."""
    job = _Interpolation(comm, images, {**options, **more}, everywhere)
    return job.run()


class _Interpolation:
    """Only rank 0 has a ledger."""

    _collector: FrameCollector

    def __init__(self, comm: MPI.Comm, images: Any, keywords: Keywords, everywhere: bool) -> None:
        self._comm, self._everywhere = comm, everywhere
        on_all(comm, lambda: self._choose(keywords))
        self._progress = Progress(comm.rank == 0, self._run.quiet)
        self._pairs, self._finished, checkpoint, identity = on_root(
            comm, lambda: self._read(images)
        )
        self._supervisor = Supervisor(comm, self._progress, checkpoint, identity)

    def run(self) -> NDArray[Any] | None:
        comm = self._comm
        if self._finished:
            self._progress.note(f"{self._run.output} holds the finished result of this run.")
            if not (self._everywhere or self._wanted.check):
                return None
        elif self._run.resume:
            self._supervisor.resume()
        header = self._supervisor.stored_header()
        done = on_root(comm, lambda: self._collector.go_on_from(header)) if header else 0
        stack = runtime.solver_stack(comm, self._run.petsc_options or {})
        with self._progress.listening(), stack, self._supervisor.catching_signals():
            with abort_on_failure(comm):
                self._solve(done)
            self._progress.end_line()
            frames = on_all(comm, lambda: self._finish() if comm.rank == 0 else None)
        return _shared(comm, frames) if self._everywhere else None

    def _choose(self, keywords: Keywords) -> None:
        self._wanted = chosen(SeriesOptions, keywords)
        self._matching = chosen(MatchingOptions, keywords)
        self._reading = chosen(InputOptions, keywords)
        self._run = run = chosen(RunOptions, keywords)
        only_checks = self._wanted.between is None and self._wanted.times is None
        if run.output is None and (run.resume or not (self._everywhere or only_checks)):
            needs = f"{flag('resume', True)} needs" if run.resume else "The frames need"
            raise InputError(f"{needs} {flag('output')}, a file or a folder.")

    def _read(self, images: Any) -> tuple[Any, ...]:
        """What all ranks need to know."""
        options = self._wanted, self._matching, self._reading, self._run
        self._collector = collector = FrameCollector(images, *options)
        for note in collector.notes:
            self._progress.note(note)
        checkpoint = collector.destination and collector.destination.checkpoint
        return collector.plan.pairs, collector.is_finished, checkpoint, collector.identity

    def _solve(self, start: int) -> None:
        comm, supervisor, began = self._comm, self._supervisor, time.monotonic()
        for done in range(start, len(self._pairs), comm.size):
            seconds = time.monotonic() - began
            left = seconds / (done - start) * (len(self._pairs) - done) if done > start else None
            self._progress.show_count("pair", done + 1, len(self._pairs), left)
            pairs = self._pairs[done : done + comm.size]
            frames = on_all(comm, partial(self._match, pairs, self._handed_out(pairs)))
            on_all(comm, partial(self._collect, pairs, frames))
            done += len(pairs)
            if supervisor.wants_checkpoint(milestone=done == len(self._pairs)):
                supervisor.store(on_root(comm, partial(self._checkpoint, done)), ())

    def _checkpoint(self, done: int) -> dict[str, Any]:
        return self._collector.progress(done)

    def _handed_out(self, pairs: Sequence[FramePair]) -> list[Picture]:
        """The two ends of this rank's pair, if it has one."""
        comm = large(self._comm)
        if comm.rank > 0:
            return comm.recv(source=0) if comm.rank < len(pairs) else []
        series = self._collector.series
        for rank, pair in enumerate(pairs[1:], 1):
            comm.send([series.frame(pair.first), series.frame(pair.last)], rank)
        return [series.frame(pairs[0].first), series.frame(pairs[0].last)]

    def _match(self, pairs: Sequence[FramePair], ends: list[Picture]) -> NDArray[Any] | None:
        if not ends:
            return None
        pair = pairs[self._comm.rank]
        try:
            return frames_between(ends[0], ends[1], pair.fractions, self._matching)
        except SolverError as error:
            raise SolverError(f"Between frames {pair.first} and {pair.last}: {error}") from error

    def _collect(self, pairs: Sequence[FramePair], frames: Any) -> None:
        """Frame by frame. A full disk is raised only when no rank waits to send any more."""
        comm, failure = large(self._comm), None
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
        result = collector.result()
        if collector.destination is not None:
            collector.destination.write(result, collector.identity)
            if not (self._everywhere or self._run.quiet):
                print(
                    f"Wrote {len(result)} frames to {self._run.output}, from "
                    f"{len(collector.series)} along axis {result.axis}"
                )
        return array_of(result.picture) if self._everywhere else None


def _shared(comm: MPI.Comm, frames: Any) -> NDArray[Any]:
    """Rank 0's array on all ranks, sent in pieces."""
    if comm.size > 1:
        shape, dtype = comm.bcast((frames.shape, frames.dtype) if comm.rank == 0 else None)
        given, frames = frames, on_all(comm, lambda: large_array(shape, dtype))
        for part in slabs(frames):
            frames[part] = large(comm).bcast(given[part] if comm.rank == 0 else None)
    return frames  # type: ignore[no-any-return]
