"""Bring all inputs of a computation to one domain and one channel count."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._domain import Domain
from fem_transport._domain.placement import Placement
from fem_transport._errors import InputError
from fem_transport._formats.picture import Picture
from fem_transport._inputs.brightness import brightness, channel_count, looks_dark_on_white
from fem_transport._inputs.load import Source, check_sliced, load
from fem_transport._inputs.meshes import read_mesh
from fem_transport._inputs.on_grid import lay_on_grid
from fem_transport._inputs.on_mesh import lay_on_mesh
from fem_transport._model.input_options import InputOptions
from fem_transport._model.inputs import Inputs


class _Layer(Protocol):
    """An input, and how it lies on the domain."""

    @property
    def picture(self) -> Picture: ...
    @property
    def to_domain(self) -> Floats | None: ...
    def nodal(self, values: Floats) -> Floats: ...


def prepare(
    sources: Iterable[Source],
    options: InputOptions,
    *,
    periodic: bool,
    allow_negative: bool,
    check_size: Callable[[Domain, int], None],
) -> Inputs:
    """Read the inputs. `check_size(domain, channels)` may refuse them before they are resampled."""
    if isinstance(sources, str | os.PathLike):
        raise InputError(f"A list of images is needed, not the one name {str(sources)!r}.")
    pictures = [load(source, options, f"image {i}") for i, source in enumerate(sources, 1)]
    if not pictures:
        raise InputError("No images were given.")
    check_sliced(pictures, options)
    domain, layers, notes = _lay_out(pictures, options, periodic)
    channels = _common_channels([layer.picture for layer in layers], options)
    check_size(domain, channels)

    images = np.empty((len(layers), domain.node_count, channels))
    largest, hints = 0.0, []
    for image, layer in zip(images, layers, strict=True):
        # One input at a time is held as floats at its own size.
        values = brightness(layer.picture, options)
        if not allow_negative:
            _check_sign(values, layer.picture.name)
        largest = max(largest, values.max(), -values.min())
        hints += _hints(layer.picture, values, options)
        image[:] = layer.nodal(values)
    notes = [note for picture in pictures for note in picture.notes] + notes + hints[:1]
    return Inputs(
        images=images,
        domain=domain,
        scale=float(options.scale or largest or 1),
        placements=tuple(map(_placement, layers)),
        notes=tuple(dict.fromkeys(notes)),
    )


def _lay_out(
    pictures: list[Picture], options: InputOptions, periodic: bool
) -> tuple[Domain, Sequence[_Layer], list[str]]:
    if options.mesh is None:
        windows, notes = lay_on_grid(pictures, options, periodic)
        return windows[0].grid, windows, notes
    if periodic:
        raise InputError(
            "--boundary periodic needs a pixel grid. With --mesh, choose fixed, slip or free."
        )
    mesh, used = read_mesh(str(options.mesh))
    return mesh, *lay_on_mesh(pictures, mesh, used, options)


def _common_channels(pictures: list[Picture], options: InputOptions) -> int:
    """Grey goes with any number of channels."""
    names = {channel_count(picture, options): picture.name for picture in pictures}
    if len(names.keys() - {1}) > 1:
        found = ", ".join(f"{name} has {count}" for count, name in names.items())
        raise InputError(f"The inputs differ in their channels: {found}. Give --grey.")
    return max(names)


def _check_sign(values: Floats, name: str) -> None:
    if values.min() < 0:
        raise InputError(
            f"{name} has negative values, down to {values.min():.6g}, but brightness is mass. Set "
            "them to zero with --clip-negative, or keep them with --allow-negative."
        )


def _hints(picture: Picture, values: Floats, options: InputOptions) -> list[str]:
    if options.invert or len(picture.shape) < 2:
        return []
    if picture.alpha and not values.any():
        looks = "is black wherever it is not transparent"
    elif looks_dark_on_white(values):
        looks = "looks like dark shapes on white"
    else:
        return []
    return [f"{picture.name} {looks}. Mass is brightness: to move dark shapes, give --invert."]


def _placement(layer: _Layer) -> Placement:
    picture = layer.picture
    return Placement(picture.name, picture.shape, layer.to_domain, picture.to_world, picture.nifti)
