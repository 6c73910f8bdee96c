"""Bring all inputs of a computation to one domain and one channel count."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.domain.strip import Strip
from fem_transport._io.geometry import Geometry
from fem_transport._io.inputs.advice import check_sign, summarise_values, value_notes
from fem_transport._io.inputs.brightness import brightness, channel_count, common_white
from fem_transport._io.inputs.coefficients import read_coefficients
from fem_transport._io.inputs.layout_notes import layout_notes
from fem_transport._io.inputs.load import Source, load_all
from fem_transport._io.inputs.masks_and_landmarks import read_landmarks, read_masks, without_no_data
from fem_transport._io.inputs.meshes import read_mesh
from fem_transport._io.inputs.on_grid import Footprint, lay_on_grid
from fem_transport._io.inputs.on_mesh import NodalValues, lay_on_mesh
from fem_transport._io.inputs.originals import Original
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._io.inputs.vertex_values import VertexValues, from_space
from fem_transport._io.picture import Picture
from fem_transport._io.placement import Placement
from fem_transport._options.inputs import InputOptions
from fem_transport._options.masks_and_landmarks import MasksAndLandmarks

# Interpolating a Function can take a zero this share of its peak lower, in single precision.
_ROUNDING = 1e-6


class _Layer(Protocol):
    """A layer is an input, together with the way in which it lies on the domain."""

    @property
    def picture(self) -> Picture: ...
    @property
    def to_domain(self) -> Floats | None: ...
    def nodal(self, values: Floats) -> Floats: ...


def prepare(
    sources: Iterable[Source | VertexValues],
    options: InputOptions,
    *,
    boundary: str = "slip",
    periodic: bool = False,
    allow_negative: bool,
    check_size: Callable[[Domain, int], None],
    keep_voxels: bool = False,
    masks_and_landmarks: MasksAndLandmarks | None = None,
    coefficients: Mapping[str, Any] | None = None,
    keep_originals: bool = False,
) -> Inputs:
    """Read the inputs. `check_size(domain, channels)` may refuse them before they are resampled."""
    if isinstance(sources, str | os.PathLike):
        raise InputError(f"A list of images is needed, not the one name {str(sources)!r}.")
    boundary = "periodic" if periodic else boundary
    given: list[Any] = list(sources)
    where = given[0].where if given and isinstance(given[0], VertexValues) else None
    pictures = load_all(given, options) if where is None else [*map(_as_picture, given)]
    masks_and_landmarks, masks = masks_and_landmarks or MasksAndLandmarks(), []
    if masks_and_landmarks.mask is not None:
        masks = read_masks(masks_and_landmarks.mask, pictures, options)
        signed = allow_negative or options.window is not None
        pictures = [without_no_data(*each, signed) for each in zip(pictures, masks, strict=True)]
    laid, layers, notes = (
        _lay_out(pictures, options, boundary, keep_voxels)
        if where is None
        else _as_given(pictures, where.domain, options)
    )
    domain = laid
    if isinstance(laid, Grid) and laid.dimension == 1:
        domain = Strip.along(laid, open_ends=boundary == "free")
    pictures = [layer.picture for layer in layers]
    channels = _common_channels(pictures, options)
    check_size(domain, channels)

    white = common_white(pictures, options) if options.invert else 1.0
    images, surveys = np.empty((len(layers), laid.node_count, channels)), []
    footprints = [layer for layer in layers if isinstance(layer, Footprint)]
    whole, originals = _at_own_size(footprints, options) if keep_originals else [], []
    for index, (image, layer) in enumerate(zip(images, layers, strict=True)):
        mass = brightness(layer.picture, options, white)
        if where is not None and not allow_negative:
            mass = np.where((mass < 0) & (mass > -_ROUNDING * mass.max()), 0, mass)
        surveys.append(
            summarise_values(layer.picture, mass * ~masks[index][..., None] if masks else mass)
        )
        if not allow_negative:
            check_sign(surveys[-1])
        image[:] = layer.nodal(mass)
        if whole:
            originals.append(
                Original.of(whole[index].nodal(mass).reshape(*whole[index].grid.shape, -1))
            )
        del mass  # Only one input at a time is held as floats at its own size.
    notes = [note for picture in pictures for note in picture.notes] + notes
    placements = tuple(placement_of(layer.picture, layer.to_domain) for layer in layers)
    landmarks = None
    hidden = np.array(
        [
            layer.nodal(mask[..., None].astype(float))
            for layer, mask in zip(layers, masks, strict=False)
        ]
    )
    origin, has_dofs = None if where is None else where.origin, where is not None
    if masks_and_landmarks.landmarks is not None:
        place = None if origin is None else partial(from_space, domain=laid, origin=origin)
        landmarks = read_landmarks(masks_and_landmarks.landmarks, placements, notes, place)
    fields = read_coefficients(
        coefficients or {}, laid, origin, footprints, options, notes, has_dofs
    )
    if isinstance(domain, Strip):
        fields = {name: domain.widened(values) for name, values in fields.items()}
        images, hidden = domain.widened(images), domain.widened(hidden) if masks else hidden
        landmarks = None if landmarks is None else np.pad(landmarks, [(0, 0), (0, 0), (0, 1)])
    return Inputs(
        images=images,
        domain=domain,
        scale=options.scale or max(max(found.high, -found.low) for found in surveys) or 1.0,
        placements=placements,
        notes=tuple(dict.fromkeys(notes + value_notes(surveys, options, white))),
        visibility=(1 - hidden[..., 0]).clip(0, 1) if masks else None,
        landmarks=landmarks,
        coefficients=fields,
        origin=origin,
        originals=tuple(originals),
    )


def _lay_out(
    pictures: list[Picture], options: InputOptions, boundary: str, keep_voxels: bool
) -> tuple[Domain, Sequence[_Layer], list[str]]:
    periodic = boundary == "periodic"
    if options.mesh is None:
        footprints, full_size = lay_on_grid(pictures, options, periodic, keep_voxels)
        return (
            footprints[0].grid,
            footprints,
            layout_notes(footprints, options, full_size, boundary),
        )
    if periodic:
        raise InputError(
            f"{flag('boundary', 'periodic')} needs a pixel grid. With {flag('mesh')}, choose "
            "fixed, slip or free."
        )
    mesh, used = read_mesh(str(options.mesh))
    return mesh, *lay_on_mesh(pictures, mesh, used, options)


def _at_own_size(footprints: list[Footprint], options: InputOptions) -> list[Footprint]:
    """Return the inputs' footprints at their own resolution, or none if the solve has that one."""
    # A side beyond the largest grid is refused. Such an input is still solved, at a smaller size.
    with suppress(InputError):
        if footprints:
            pictures, grid = [footprint.picture for footprint in footprints], footprints[0].grid
            whole = lay_on_grid(pictures, replace(options, size="full"), grid.periodic, True)[0]
            return [] if whole[0].grid.shape == grid.shape else whole
    return []


def _as_picture(function: VertexValues) -> Picture:
    shape = function.where.domain.shape
    values, geometry = function.values.reshape(*shape, -1), Geometry.of_array(len(shape))
    return Picture(values, geometry, function.name, function.notes)


def _as_given(
    pictures: list[Picture], domain: Domain, options: InputOptions
) -> tuple[Domain, Sequence[_Layer], list[str]]:
    """Leave Functions on their own mesh, and refuse the options that would move them."""
    for name in ("mesh", "slice"):
        if getattr(options, name) is not None:
            raise InputError(f"{flag(name)} is not for Functions, which bring their own mesh.")
    to_domain = np.diag([*domain.spacing, 1]) if isinstance(domain, Grid) else None
    notes = (
        [] if options.size in (None, "full") else [f"{flag('size')} has no effect on Functions."]
    )
    return domain, [NodalValues(picture, to_domain) for picture in pictures], notes


def _common_channels(pictures: list[Picture], options: InputOptions) -> int:
    """Return the number of channels of the solve. A grey input goes with any number."""
    names = {channel_count(picture, options): picture.name for picture in pictures}
    if len(names.keys() - {1}) > 1:
        found = ", ".join(f"{name} has {count}" for count, name in names.items())
        raise InputError(
            f"The inputs differ in their channels: {found}. Give {flag('grey', True)}."
        )
    return max(names)


def placement_of(picture: Picture, to_domain: Floats | None) -> Placement:
    geometry, nifti = picture.geometry, "nifti" in picture.extras
    return Placement(picture.name, picture.shape, to_domain, geometry.to_world, nifti, geometry)
