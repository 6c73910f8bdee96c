"""Bring the coefficients of users' terms to the domain of the solve."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError
from fem_transport._fem.domain import Domain, Mesh
from fem_transport._fem.domain.resampling import resample
from fem_transport._fem.domain.sampling import is_inside, sample
from fem_transport._io.inputs.brightness import brightness
from fem_transport._io.inputs.load import load_whole
from fem_transport._io.inputs.on_grid import Footprint
from fem_transport._io.inputs.on_mesh import lay_on_mesh
from fem_transport._io.inputs.orientation import turns
from fem_transport._io.inputs.slicing import one_image, squeezed
from fem_transport._io.inputs.vertex_values import VertexValues, from_space, to_space
from fem_transport._io.picture import Picture, dimensions
from fem_transport._options.inputs import InputOptions


class Uniform(NamedTuple):
    """This is a vector or a tensor that is the same everywhere, as a DOLFINx Constant is."""

    entries: Floats  # They are in row-major order.


def read_coefficients(
    given: Mapping[str, Any],
    domain: Domain,
    origin: Floats | None,
    footprints: Sequence[Footprint],
    options: InputOptions,
    notes: list[str],
    has_dofs: bool,
) -> dict[str, Floats]:
    """Return each coefficient's values (n, C), sorted by name.

    `footprints` are those of the inputs, which are Functions if `has_dofs`. This adds to `notes`.
    """
    found = {}
    for key, value in sorted(given.items()):
        name = f"the coefficient {key!r}"
        if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            value = value.item()
        if isinstance(value, Real):
            found[key] = np.full((domain.node_count, 1), float(value))
        elif isinstance(value, VertexValues):
            found[key] = _from_function(value, domain, origin, notes)
        elif isinstance(value, Uniform):
            found[key] = np.tile(value.entries, (domain.node_count, 1))
        else:
            found[key] = _from_picture(value, name, domain, footprints, options)
            if has_dofs and isinstance(value, np.ndarray) and value.shape[:1] == domain.shape:
                notes.append(
                    f"The values of {name} are taken in the order of the result's points, which "
                    "is not that of a Function's dofs. In place of f.x.array, give the Function."
                )
        if not np.isfinite(found[key]).all():
            raise InputError(f"The values of {name} must be finite.")
    return found


def _from_function(
    function: VertexValues, domain: Domain, origin: Floats | None, notes: list[str]
) -> Floats:
    """Return a Function's values at the nodes. On another mesh it is evaluated by coordinates."""
    own = function.where.domain
    notes += function.notes
    if own is domain:
        return function.values
    if own.dimension != domain.dimension:
        raise InputError(f"The mesh of {function.name} and the inputs differ in their dimension.")
    points = from_space(to_space(domain.coordinates(), domain, origin), own, function.where.origin)
    # Two meshes of one curved region differ by a small part of a cell.
    slack = 0.25 * (own.extent.prod() / own.cell_count) ** (1 / own.dimension)
    if outside := np.count_nonzero(~is_inside(own, points, slack)):
        notes.append(
            f"The mesh of {function.name} does not cover that of the inputs. The {outside} nodes "
            "outside it take the nearest value."
        )
    return sample(own, function.values, points)


def _from_picture(
    source: Any, name: str, domain: Domain, footprints: Sequence[Footprint], options: InputOptions
) -> Floats:
    """Lay a picture like an input of the same size, or else over the whole domain."""
    shapes = [domain.shape, *(footprint.picture.shape for footprint in footprints)]
    has_channels = np.shape(source)[:-1] in shapes if isinstance(source, np.ndarray) else False
    reading = InputOptions(last_axis="channels" if has_channels else options.last_axis)
    picture = load_whole(source, reading, name)
    is_cut = len(squeezed(picture).shape) > domain.dimension
    picture = one_image(picture, options.planes if is_cut else ())
    if not np.isfinite(picture.values).all():
        raise InputError(f"The values of {name} must be finite.")
    if isinstance(domain, Mesh):
        used = np.ones(domain.node_count, bool)
        (layer,), _ = lay_on_mesh([picture], domain, used, InputOptions(fit=options.fit))
        return layer.nodal(brightness(layer.picture, InputOptions()))
    values = brightness(picture, InputOptions())
    for footprint in footprints:
        if (turned := _stored_like(footprint, picture, values)) is not None:
            return replace(footprint, padding="edge").nodal(turned)
    if len(picture.shape) == domain.dimension and min(picture.shape) > 1:
        sides = np.subtract(picture.shape, not domain.periodic)
        ratios = abs(sides / sides.max() - domain.extent / domain.extent.max())
        if picture.shape == domain.shape or ratios.max() <= 1.5 / min(
            sides.max(), max(domain.shape)
        ):
            return resample(values, domain.shape, domain.periodic).reshape(domain.node_count, -1)
    raise InputError(
        f"The size of {name}, {dimensions(picture.shape)}, does not fit the inputs, of "
        f"{dimensions(shapes[-1])}. It must show the same region, at any resolution."
    )


def _stored_like(footprint: Footprint, picture: Picture, values: Floats) -> Floats | None:
    """Return the values in the order of an input's axes, if they then have its shape."""
    if len(picture.shape) != len(footprint.picture.shape):
        return None
    own, other = turns([picture, footprint.picture])
    values = np.flip(own.apply(values), tuple(np.flatnonzero(other.flips)))
    values = values.transpose(*np.argsort(other.order), -1)
    return values if values.shape[:-1] == footprint.picture.shape else None
