"""Find where and when the frames of a DICOM series were taken, and so how they stack."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pydicom.valuerep import TM

from fem_transport._arrays import Floats
from fem_transport._errors import InputError
from fem_transport._io.geometry import LPS_TO_RAS, SCANNER, Geometry

_SAME_PLACE = 1e-2  # Frames within this many millimetres lie at the same place.
_PIXEL_SIZES = ("PixelSpacing", "ImagerPixelSpacing", "ImagePlanePixelSpacing")
# These attributes may tell the frames of one place apart, and the best comes first. A row has the
# functional group, the attribute, the letter of the axis, and the seconds in the attribute's unit.
_ORDERS = (
    ("CardiacSynchronizationSequence", "NominalCardiacTriggerDelayTime", "T", 1e-3),
    ("", "TriggerTime", "T", 1e-3),
    ("", "FrameReferenceTime", "T", 1e-3),
    ("FrameContentSequence", "TemporalPositionIndex", "T", None),
    ("", "TemporalPositionIdentifier", "T", None),
    ("MREchoSequence", "EffectiveEchoTime", "Q", None),
    ("", "EchoTime", "Q", None),
    ("MRDiffusionSequence", "DiffusionBValue", "Q", None),
    ("", "AcquisitionTime", "T", 1),
    ("", "ContentTime", "T", 1),
    ("", "AcquisitionNumber", "T", None),
    ("", "InstanceNumber", "T", None),
)


class DicomFrame(NamedTuple):
    """A frame is one slice of a file, which may hold many."""

    file: str
    dataset: Any
    number: int

    def get(self, sequence: str, keyword: str) -> Any:
        """Look up an attribute, which enhanced files nest in a functional group."""
        per_frame = self.dataset.get("PerFrameFunctionalGroupsSequence") or []
        shared = self.dataset.get("SharedFunctionalGroupsSequence") or []
        for groups in (*per_frame[self.number : self.number + 1], *shared):
            if groups.get(sequence):
                return groups.get(sequence)[0].get(keyword)
        return self.dataset.get(keyword)

    @property
    def directions(self) -> Any:
        return self.get("PlaneOrientationSequence", "ImageOrientationPatient")

    @property
    def offsets(self) -> Floats:
        """The depths of all frames of a dose file, or none for other files."""
        return np.array(self.dataset.get("GridFrameOffsetVector") or [], float, ndmin=1)

    @property
    def position(self) -> Floats | None:
        """The place of the first pixel, in LPS millimetres."""
        position = self.get("PlanePositionSequence", "ImagePositionPatient")
        if not position or not self.directions:
            return None
        offset = self.offsets[self.number] - self.offsets[0] if len(self.offsets) else 0
        return np.array(position, float) + offset * np.cross(*np.reshape(self.directions, (2, 3)))

    @property
    def rescale(self) -> tuple[float, float]:
        group = "PixelValueTransformationSequence"
        slope = self.dataset.get("DoseGridScaling") or self.get(group, "RescaleSlope") or 1
        return float(slope), float(self.get(group, "RescaleIntercept") or 0)


def arrange(
    name: str, frames: list[DicomFrame]
) -> tuple[list[DicomFrame], tuple[int, ...], Geometry]:
    """Return the frames in order, the shape ([times,] slices) that they fill, and its geometry."""
    geometry = _unplaced(frames[0])
    placed = all(frame.position is not None for frame in frames)
    if placed and np.linalg.norm(np.cross(*np.reshape(frames[0].directions, (2, 3)))) > 0.5:
        places, affine = _in_space(name, frames, geometry.spacing)
        one_file = frames[0].dataset is frames[-1].dataset
        if len(places) > 1 or len(frames) == 1 or not one_file or _is_timed(frames):
            geometry = replace(geometry, affine=affine, oriented=True, spaces=(SCANNER, SCANNER))
        else:  # A plain multi-frame file gives only its first frame's position.
            places = [[frame] for frame in frames]
    else:
        places = [frames] if _is_timed(frames) else [[frame] for frame in frames]
    if len(places[0]) == 1:
        return [frame for (frame,) in places], (len(places),), geometry
    places, letter, interval = _in_time(name, places)
    geometry = replace(geometry, axes=letter + "ZYX", interval=interval)
    ordered = [frame for volume in zip(*places, strict=True) for frame in volume]
    return ordered, (len(places[0]), len(places)), geometry


def _unplaced(frame: DicomFrame) -> Geometry:
    group = "PixelMeasuresSequence"
    down, across = map(
        float, next(filter(None, (frame.get(group, k) for k in _PIXEL_SIZES)), (0, 0))
    )
    if not (down > 0 and across > 0):
        return Geometry.of_array(3)
    offsets = frame.offsets
    depth = (
        offsets[1] - offsets[0] if len(offsets) > 1 else frame.get(group, "SpacingBetweenSlices")
    )
    depth = abs(float(depth or frame.get(group, "SliceThickness") or min(down, across)))
    return Geometry.upright("ZYX", {"Z": depth, "Y": down, "X": across}, measured=True, unit="mm")


def _in_space(
    name: str, frames: list[DicomFrame], sides: Floats
) -> tuple[list[list[DicomFrame]], Floats]:
    """Group the frames by their place along the normal, and find the map from indices to RAS."""
    directions = np.array([frame.directions for frame in frames], dtype=float)
    if np.ptp(directions, axis=0).max() > 1e-2:
        raise InputError(f"The slices of {name} are not parallel, so they are not one volume.")
    across, down = directions[0].reshape(2, 3)
    normal = np.cross(across, down)
    positions = np.array([frame.position for frame in frames])
    order = np.argsort(positions @ normal, kind="stable")
    places = np.split(order, 1 + np.flatnonzero(np.diff(positions[order] @ normal) > _SAME_PLACE))
    corners, step = positions[[place[0] for place in places]], normal * sides[0]
    if len(places) > 1:
        steps = np.diff(corners, axis=0)
        step, gaps = steps.mean(axis=0), steps @ normal
        if not gaps.min() > 0.9 * gaps.max():
            raise InputError(
                f"The slices of {name} are unevenly spaced, from {gaps.min():.3g} to "
                f"{gaps.max():.3g} mm apart: one may be missing. Give all slices of one volume."
            )
    if len(counts := {len(place) for place in places}) > 1:
        raise InputError(
            f"{name} has from {min(counts)} to {max(counts)} frames at each of its places: one is "
            "missing or repeated. Give each slice once, or once for every time."
        )
    affine = np.eye(4)
    affine[:3] = np.stack([step, down * sides[1], across * sides[2], corners[0]], axis=1)
    return [[frames[i] for i in sorted(place)] for place in places], LPS_TO_RAS @ affine


def _in_time(
    name: str, places: list[list[DicomFrame]]
) -> tuple[list[list[DicomFrame]], str, float | None]:
    """Sort the frames of each place.

    Also return the letter of that axis, and its step in seconds.
    """
    for group, keyword, letter, seconds in _ORDERS:
        keys = [_keys(place, group, keyword) for place in places]
        if all(keys):
            ordered = [[p[i] for i in np.argsort(k)] for p, k in zip(places, keys, strict=True)]
            step = np.ptp(keys[0]) / (len(keys[0]) - 1)
            return ordered, letter, float(step * seconds) if seconds else None
    if any(place[0].dataset is not place[-1].dataset for place in places):
        raise InputError(
            f"{name} has {len(places[0])} frames at one place, and no time tells them apart: "
            "they are repeated. Give each slice once."
        )
    return places, "T", _frame_time(places[0][0].dataset)


def _keys(frames: list[DicomFrame], group: str, keyword: str) -> list[float]:
    """Return an attribute's values if they differ from frame to frame, and otherwise none."""
    values = [frame.get(group, keyword) for frame in frames]
    if any(value in (None, "") for value in values):
        return []
    keys = [_seconds(value) if isinstance(value, str) else float(value) for value in values]
    return keys if len(set(keys)) == len(keys) else []


def _seconds(clock: str) -> float:
    time = TM(clock.replace(":", ""))
    return 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6


def _is_timed(frames: list[DicomFrame]) -> bool:
    """Tell whether frames without places of their own say that they follow each other in time."""
    stated = any(_keys(frames, group, keyword) for group, keyword, *_ in _ORDERS[:5])
    return len(frames) > 1 and (stated or _frame_time(frames[0].dataset) is not None)


def _frame_time(dataset: Any) -> float | None:
    if int(dataset.get("NumberOfFrames") or 1) == 1:
        return None
    if dataset.get("FrameTimeVector"):
        return float(np.mean(dataset.FrameTimeVector[1:])) / 1000
    if dataset.get("FrameTime"):
        return float(dataset.FrameTime) / 1000
    return 1 / float(dataset.CineRate) if dataset.get("CineRate") else None
