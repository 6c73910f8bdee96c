"""Read the series, keep the new frames and write them. Only rank 0 does this."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._errors import flag
from fem_transport._io.formats.movies import VIDEOS
from fem_transport._io.inputs import InputOptions, Source
from fem_transport._io.inputs.series import Series, read_series
from fem_transport._options.declaration import OptionGroup, options_of
from fem_transport._options.matching import MatchingOptions
from fem_transport._options.running import RunOptions
from fem_transport._options.series import SeriesOptions
from fem_transport._results.storage.series import Destination
from fem_transport._results.storage.spool import Spool
from fem_transport._tasks.interpolate.check import Score, score
from fem_transport._tasks.interpolate.plan import FramePair, plan_for
from fem_transport._tasks.memory import check_series

_ALWAYS_RECORDED = ("between", "times", "check", "fps", "stiffness", "model")


class FrameCollector:
    """The collector refuses bad input, or an unwritable output, before anything is solved.

    Attributes:
        destination: where the frames go, unless there is no output or it is finished.
        cuts: the pairs of given frames that have too little in common to be matched.
        identity: what tells this computation from others, if there is an output.
        is_finished: whether `--resume` has found the output of this very computation.
    """

    def __init__(
        self,
        images: Source | Sequence[Source],
        wanted: SeriesOptions,
        matching: MatchingOptions,
        reading: InputOptions,
        run: RunOptions,
        local_ranks: int,
    ) -> None:
        destination = None if run.output is None else Destination(Path(run.output), wanted.fps)
        self.series = series = read_series(images, wanted.axis, reading, wanted.labels)
        self.plan = plan_for(len(series), wanted)
        most = max((len(pair.fractions) for pair in self.plan.pairs), default=0)
        check_series(
            series, len(self.plan.times), most, min(local_ranks, len(self.plan.pairs) or 1)
        )
        self.scores: list[Score] = []
        self.cuts: list[Sequence[int]] = []
        self.identity: dict[str, Any] = {}
        self.is_finished = False
        if destination is not None:
            self.identity = _identity(series, wanted, matching)
            taking = run.resume and not run.overwrite
            self.is_finished = taking and destination.holds(self.identity)
        self.destination = None if self.is_finished else destination
        frame = series.picture.plane(series.axis, 0).values
        shape = len(self.plan.times), *frame.shape
        if self.destination is not None:
            self.destination.claim(series, shape[0], resume=run.resume, overwrite=run.overwrite)
        self._spool = Spool(
            shape, frame.dtype, self.destination.frames if self.destination else None
        )

    @property
    def notes(self) -> list[str]:
        picture = self.series.picture
        spaced = picture.geometry.measured and self.series.axis in picture.geometry.space
        uneven = self.destination and spaced and self.plan.step is None
        note = (
            f"The {flag('times')} are not evenly spaced, and the output states only their mean "
            "spacing."
        )
        lost = self.destination.losses(self.series) if self.destination else []
        return [*picture.notes, *([note] if uneven else []), *lost]

    def take(self, pair: FramePair, number: int, frame: NDArray[Any]) -> None:
        """Keep or score one of the frames between a pair."""
        if pair.places:
            self._spool.put(pair.places[number], frame)
        if pair.last - pair.first == 2:
            self.scores.append(score(self.series, pair.first + 1, frame))

    def checkpoint_header(self, pairs: int) -> dict[str, Any]:
        """Flush the frames of the first `pairs` pairs to the disk, and describe that state."""
        self._spool.flush()
        return {"pairs": pairs, "scores": self.scores, "cuts": self.cuts}

    def go_on_from(self, header: dict[str, Any]) -> int:
        """Take up a checkpoint's header, and return the number of pairs that are done."""
        places = [place for pair in self.plan.pairs[: header["pairs"]] for place in pair.places]
        if not self._spool.reaches(max(places, default=-1)):
            return 0
        self.scores = [Score(*each) for each in header["scores"]]
        self.cuts = header.get("cuts", [])
        return int(header["pairs"])

    def result(self) -> Series:
        """Return all frames. Those of every pair must have been taken."""
        for place, index in self.plan.given.items():
            self._spool.put(place, self.series.frame(index).values)
        picture, axis = self.series.picture, self.series.axis
        values = np.moveaxis(self._spool.frames(), 0, axis)
        geometry = self.plan.geometry(picture.geometry, axis)
        return replace(self.series, picture=replace(picture, values=values, geometry=geometry))


def _identity(series: Series, *groups: OptionGroup) -> dict[str, Any]:
    """Return the data that tells this computation from others.

    Any further option counts only if it is not at its default. So a new option does not keep the
    checkpoints and the outputs of earlier versions from being resumed.
    """
    options = {
        name: getattr(group, name)
        for group in groups
        for name, option in options_of(type(group)).items()
        if name in _ALWAYS_RECORDED or getattr(group, name) != option.default
    }
    return {"task": "interpolate", "inputs": _digest(series), **options, "axis": series.axis}


def _digest(series: Series) -> str:
    picture, geometry = series.picture, series.picture.geometry
    meaning = picture.values.dtype.str, picture.slope, picture.intercept, picture.missing
    interval = geometry.interval
    if interval and series.is_film and series.files[0].suffix.lower() in VIDEOS:
        interval = 1 / (round(1 / interval, 2) or 0.01)  # Stored checkpoints have this rounding.
    place = geometry.axes, geometry.affine.tolist(), interval
    digest = hashlib.sha256(repr((picture.values.shape, meaning, place)).encode())
    digest.update(np.array(geometry.durations or ()).tobytes())
    for frame in series:
        digest.update(frame.values.tobytes())
    return digest.hexdigest()
