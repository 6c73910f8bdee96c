"""DICOM files and folders of slices. A volume's axes are slice, row and column."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._errors import InputError
from fem_transport._formats.guards import check_pixels, decoding, head
from fem_transport._formats.picture import Picture
from fem_transport._model.input_options import InputOptions

# Old files have no preamble, and start with an element of group 2 or 8.
SIGNATURE = rb".{128}DICM|[\x02\x08]\0[\0-\x20]\0"
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


class _Frame(NamedTuple):
    """One slice of a file, which may hold many."""

    dataset: Any
    number: int
    stored: NDArray[Any]  # (rows, columns, C)

    def group(self, sequence: str) -> Any:
        """Where the attributes of a functional group are: enhanced files nest them."""
        per_frame = self.dataset.get("PerFrameFunctionalGroupsSequence") or []
        shared = self.dataset.get("SharedFunctionalGroupsSequence") or []
        for groups in (*per_frame[self.number : self.number + 1], *shared):
            if groups.get(sequence):
                return groups.get(sequence)[0]
        return self.dataset

    @property
    def position(self) -> Any:
        return self.group("PlanePositionSequence").get("ImagePositionPatient")

    @property
    def directions(self) -> Any:
        return self.group("PlaneOrientationSequence").get("ImageOrientationPatient")


def read_file(name: str, options: InputOptions) -> Picture:
    """One slice, or the frames of a multi-frame file."""
    header = _dataset(name, stop_before_pixels=True)
    if "Rows" not in header:
        raise ValueError("it holds no image")
    return _assemble(name, {name: header})


def read_folder(name: str) -> Picture:
    """The slices of one series, in their order in space, whatever the files are called."""
    headers = {}
    for path in sorted(Path(name).iterdir()):
        if not path.is_file() or path.name.startswith("."):
            continue
        if path.stat().st_size and re.match(SIGNATURE, head(str(path)), re.DOTALL):
            with decoding(str(path), "DICOM"):
                header = _dataset(str(path), stop_before_pixels=True)
                stored_class = header.file_meta.get("MediaStorageSOPClassUID")
                if "Rows" in header:
                    headers[str(path)] = header
                elif not stored_class or "Image Storage" in stored_class.name:
                    raise ValueError("it holds no image")
        elif path.suffix.lower() == ".dcm":
            raise InputError(f"{path} cannot be read as DICOM: it is cut off or damaged.")
    if not headers:
        raise InputError(f"{name} is a folder with no DICOM slices in it. Name an image file.")
    series = {(h.get("SeriesInstanceUID"), h.Rows, h.Columns) for h in headers.values()}
    if len(series) > 1:
        raise InputError(
            f"{name} holds {len(series)} DICOM series, or slices of different size. Put the "
            "slices of one series in a folder of their own."
        )
    return _assemble(name, headers)


def _dataset(name: str, *, stop_before_pixels: bool = False) -> Any:
    import pydicom

    dataset = pydicom.dcmread(name, stop_before_pixels=stop_before_pixels, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, _ = dataset.original_encoding
        dataset.file_meta.TransferSyntaxUID = (
            pydicom.uid.ImplicitVRLittleEndian if implicit else pydicom.uid.ExplicitVRLittleEndian
        )
    return dataset


def _assemble(name: str, headers: dict[str, Any]) -> Picture:
    first = next(iter(headers.values()))
    count = sum(int(header.get("NumberOfFrames") or 1) for header in headers.values())
    check_pixels(name, (count, first.Rows, first.Columns), first.get("SamplesPerPixel", 1))
    frames: list[_Frame] = []
    for file in sorted(headers, key=lambda file: int(headers[file].get("InstanceNumber") or 0)):
        with decoding(file, "DICOM"):
            frames += (_Frame(headers[file], *frame) for frame in enumerate(_slices(file)))
    measures = frames[0].group("PixelMeasuresSequence")
    down, across = map(float, measures.get("PixelSpacing") or (0, 0))
    depth = abs(float(measures.get("SpacingBetweenSlices") or measures.get("SliceThickness") or 0))
    measured = down > 0 and across > 0
    spacing = (depth or min(down, across), down, across) if measured else (1.0, 1.0, 1.0)
    to_world = None
    if all(frame.position and frame.directions for frame in frames):
        frames, to_world = _in_space(name, frames, spacing)
    picture = Picture(_rescaled(frames), to_world=to_world, spacing=spacing if measured else None)
    return picture.plane(0, 0) if len(frames) == 1 else picture


def _slices(name: str) -> Iterator[NDArray[Any]]:
    from pydicom import encaps, pixels, uid

    dataset = _dataset(name)
    count = int(dataset.get("NumberOfFrames") or 1)
    syntax = dataset.file_meta.TransferSyntaxUID
    deep_jpeg = (uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1)
    if syntax in (*deep_jpeg, *uid.JPEGLSTransferSyntaxes):
        import imagecodecs  # pydicom would need further packages for these

        ls = syntax in uid.JPEGLSTransferSyntaxes
        decode: Any = imagecodecs.jpegls_decode if ls else imagecodecs.jpeg8_decode
        encoded = encaps.generate_frames(dataset.PixelData, number_of_frames=count)
        stored = np.stack([decode(frame) for frame in encoded])
        if dataset.PixelRepresentation:
            unused = 8 * stored.itemsize - dataset.BitsStored
            stored = (stored << unused).view(f"i{stored.itemsize}") >> unused
    else:
        stored = dataset.pixel_array
    if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
        stored = pixels.apply_color_lut(stored, dataset)[..., :3]
    return iter(stored.reshape(count, dataset.Rows, dataset.Columns, -1))


def _in_space(
    name: str, frames: list[_Frame], spacing: tuple[float, ...]
) -> tuple[list[_Frame], Floats | None]:
    """The slices sorted along their normal, and the map from indices to the world."""
    directions = np.array([frame.directions for frame in frames], dtype=float)
    positions = np.array([frame.position for frame in frames], dtype=float)
    across, down = directions[0].reshape(2, 3)
    normal = np.cross(across, down)
    if np.ptp(directions, axis=0).max() > 1e-2:
        raise InputError(f"The slices of {name} are not parallel, so they are not one volume.")
    one_file = frames[0].dataset is frames[-1].dataset
    if not np.linalg.norm(normal) > 0.5 or (
        one_file and len(frames) > 1 and not np.ptp(positions, axis=0).any()
    ):
        return frames, None
    order = np.argsort(positions @ normal, kind="stable")
    step = normal * spacing[0]
    if len(frames) > 1:
        steps = np.diff(positions[order], axis=0)
        step, gaps = steps.mean(axis=0), steps @ normal
        if not gaps.min() > 0.9 * gaps.max():
            raise InputError(
                f"The slices of {name} are unevenly spaced, from {gaps.min():.3g} to "
                f"{gaps.max():.3g} mm apart: one is missing or repeated. Give each slice of one "
                "volume once."
            )
    to_world = np.eye(4)
    to_world[:3] = np.stack([step, down * spacing[1], across * spacing[2], positions[order[0]]], 1)
    return [frames[i] for i in order], _LPS_TO_RAS @ to_world


def _rescaled(frames: list[_Frame]) -> NDArray[Any]:
    """The values in the modality's units, with the larger ones brighter."""
    from pydicom.pixels import apply_modality_lut

    stored = np.stack([frame.stored for frame in frames])
    dataset = frames[0].dataset
    if dataset.get("PhotometricInterpretation") == "MONOCHROME1":
        top = 2 ** (dataset.BitsStored - dataset.PixelRepresentation) - 1
        # Data that fill little of their bits would otherwise become a uniform white.
        black = top if 2 * int(stored.max()) > top else stored.max()
        stored = float(black) - stored
    rescales = [frame.group("PixelValueTransformationSequence") for frame in frames]
    if dataset.get("ModalityLUTSequence"):
        return np.asarray(apply_modality_lut(stored.astype(np.int64), dataset))
    slopes = np.array([float(rescale.get("RescaleSlope") or 1) for rescale in rescales])
    intercepts = np.array([float(rescale.get("RescaleIntercept") or 0) for rescale in rescales])
    if (slopes == 1).all() and not intercepts.any():
        return stored
    return stored * slopes[:, None, None, None] + intercepts[:, None, None, None]
