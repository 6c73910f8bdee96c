"""Tell one computation from another, so that `--resume` takes up only its own."""

import hashlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Domain, Grid, Mesh
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._options.parameters import Parameters
from fem_transport._results.load import read
from fem_transport._results.record import Record
from fem_transport._results.storage.checkpoint import check_identity
from fem_transport._results.storage.distances import Matrix


def identity_of(
    task: str, domain: Domain, images: Floats, scale: float, parameters: Parameters, **more: Any
) -> dict[str, Any]:
    """Return a run's identity as JSON data.

    The options for reading are left out, because their effect shows in the images.
    """
    more = {name: value for name, value in more.items() if value}
    inputs = digest_of_inputs(domain, images)
    return {"task": task, "inputs": inputs, "scale": scale, **asdict(parameters)} | more


def digest_of_inputs(domain: Domain, images: Floats) -> str:
    digest = hashlib.sha256(repr(domain.shape).encode())
    arrays = [domain.points, domain.cells] if isinstance(domain, Mesh) else []
    for array in (*arrays, images):
        digest.update(np.ascontiguousarray(array, np.float64).data)
    return digest.hexdigest()


def stored_identity(folder: Path) -> dict[str, Any]:
    """Return the identity of the folder's result."""
    content = read(folder)
    if isinstance(content, Record):
        return content.run.identity or _recovered(content)
    return content.identity or {}


def digest_of(*arrays: Floats | None) -> str:
    """Return a checksum of the arrays, which is empty if they are all None."""
    digests = (hashlib.sha256(a.tobytes()).hexdigest() if a is not None else "" for a in arrays)
    return " ".join(digests).rstrip()


def digest_of_motion(record: Record) -> str:
    """Return the checksum by which a result is known as the start of another run."""
    moves = record.motion if record.particles is None else record.particles.positions
    # Saving and loading may change the last bits of a position.
    return digest_of(moves.round(6) + 0.0)


def further_identity(inputs: Inputs, zero: float) -> dict[str, Any]:
    """Return the entries that few runs have. `identity_of` leaves out the empty ones."""
    arrays = {"mask": inputs.visibility, "landmarks": inputs.landmarks}
    more: dict[str, Any] = {name: digest_of(array) for name, array in arrays.items()}
    if type(inputs.domain) is Grid and np.ptp(inputs.domain.spacing):
        more["spacing"] = inputs.domain.spacing
    if inputs.origin is not None:
        more["lattice"] = [*inputs.origin.tolist(), *inputs.domain.extent.tolist()]
    digests = {name: digest_of(values) for name, values in inputs.coefficients.items()}
    return more | {"zero": zero, "coefficients": digests}


def finished_result(folder: Path, identity: dict[str, Any]) -> Record | Matrix:
    """Return the folder's result, and refuse it unless it is that of this computation."""
    content = read(folder)
    if isinstance(content, Record):
        stored = content.run.identity or _recovered(content) | {"polish": identity["polish"]}
        # A run that started from its own folder has replaced that start with its result.
        if stored.get("start", "blend") != "blend" and identity.get("start") == digest_of_motion(
            content
        ):
            stored = stored | {"start": identity["start"]}
    elif not (stored := content.identity):
        raise InputError(
            f"{folder} holds distances that do not record their inputs, so {flag('resume', True)} "
            f"cannot tell whether they are these. Give {flag('overwrite', True)} to compute them "
            "again."
        )
    check_identity(stored, identity, folder)
    return content


def _recovered(record: Record) -> dict[str, Any]:
    """Rebuild the identity of a result that has none, from its exactly stored input images."""
    rest = record.scale, record.parameters
    if record.weights is None:
        return identity_of("geodesic", record.domain, record.images[0, [0, -1]], *rest)
    weights = record.weights.tolist()
    return identity_of("barycentre", record.domain, record.images[:, -1], *rest, weights=weights)
