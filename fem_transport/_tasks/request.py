"""Check what a caller asks for, and read its inputs. Nothing here communicates."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Domain, Mesh
from fem_transport._io.inputs import InputOptions, Source, prepare
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._options.declaration import chosen
from fem_transport._options.masks_and_landmarks import MasksAndLandmarks
from fem_transport._options.parameters import Parameters
from fem_transport._options.running import RunOptions
from fem_transport._results.storage.checkpoint import check_not_unfinished, read_identity
from fem_transport._results.storage.folder import CHECKPOINT, claim_folder, holds_result
from fem_transport._solvers import checked_parameters, method_for
from fem_transport._tasks.identity import digest_of_inputs, further_identity, stored_identity
from fem_transport._tasks.option_tables import OPTIONS
from fem_transport._tasks.split_triangles import is_on_triangles, on_split_triangles
from fem_transport._tasks.units import Powers


class Request:
    """A request holds the keywords of a call, checked and sorted into groups."""

    registers = False

    def __init__(self, task: str, options: Mapping[str, Any]) -> None:
        self._given = given = {
            name: value
            for name, value in options.items()
            if value is not None or OPTIONS[name].keyword_default is not None
        }
        self._task, self.run = task, chosen(RunOptions, given)
        if not self.run.terms:
            given.pop("terms", None)
        self.coefficients = self.run.coefficients or {}
        if self.coefficients and not self.run.terms:
            raise InputError("coefficients= are read by terms=, and no term is given.")
        self.method = method_for(given)
        self.method.allow(task)
        self._parameters = checked_parameters(**given)
        self.steps, self.periodic = self._parameters.steps, self._parameters.periodic
        self.cell = self._parameters.cell if self.method.on_particles else None
        self.polishes = self.method.name == "accelerated" and self._parameters.polish == "auto"
        self.input_options = chosen(InputOptions, {**self.method.defaults, **given})
        self.masks_and_landmarks = chosen(MasksAndLandmarks, given)
        if self.method.on_particles and task != "distances" and (self.run.time_groups or 1) > 1:
            raise InputError(
                f"{flag('method', self.method.name)} splits only space over the ranks, so "
                f"{flag('time_groups')} must be 1."
            )
        self.output = None if self.run.output is None else Path(self.run.output)
        if self.run.resume and self.output is None:
            raise InputError(
                f"{flag('resume', True)} needs {flag('output')}, the folder that holds the "
                "checkpoint."
            )

    def length(self, inputs: Inputs) -> float:
        """Return the unit of length of the solve, which is the longest side of a user's mesh."""
        if not isinstance(inputs.domain, Mesh) and inputs.origin is None:
            return 1.0
        if self._earlier:  # A run that does not record one began in the mesh's own units.
            return float(self._earlier.get("length") or 1)
        return float(f"{inputs.domain.extent.max():.12g}")

    def parameters(self, inputs: Inputs) -> Parameters:
        """Return the parameters. Those that were not given suit the domain."""
        own, domain, length = self._parameters, inputs.domain, self.length(inputs)
        powers = Powers.of(own, domain.dimension)
        suited: dict[str, Any] = {
            "tol": self.method.loosened(own.tol, domain.cell_count, domain.dimension),
            "delta": own.delta * length**powers.delta,
            "gamma": own.gamma * length**powers.gamma,
        }
        return replace(own, **{name: suited[name] for name in suited.keys() - self._given.keys()})

    def is_finished(self) -> bool:
        """Tell whether `--resume` finds a finished result, so that nothing is left to solve."""
        taking = self.run.resume and not self.run.overwrite
        return taking and self.output is not None and holds_result(self.output)

    def read(self, sources: Sequence[Source], check_size: Callable[[Domain, int], None]) -> Inputs:
        """Check that the result can be saved, and then read the inputs."""
        if self.output is not None and not self.is_finished():
            claim_folder(self.output, overwrite=self.run.overwrite, registration=self.registers)
            check_not_unfinished(
                self.output / CHECKPOINT, resume=self.run.resume, overwrite=self.run.overwrite
            )
        inputs = self._prepare(sources, check_size)
        # Unless the earlier run had these triangles, it has split them or is another run.
        earlier = self._earlier.get("inputs") if is_on_triangles(sources[0]) else None
        if earlier and earlier != digest_of_inputs(inputs.domain, inputs.images):
            given, count = self.coefficients, len(sources)
            values = on_split_triangles([*sources, *given.values()])
            self.coefficients = dict(zip(given, values[count:], strict=True))
            return self._prepare(values[:count], check_size)
        return inputs

    def identity(self, inputs: Inputs) -> dict[str, Any]:
        """Return what tells this run from others, beyond the images and the parameters."""
        more, length = further_identity(inputs, self.input_options.zero), self.length(inputs)
        return more if length == 1 else more | {"length": length}

    def recorded(self, inputs: Inputs) -> dict[str, Any]:
        """Return the options that the result records, beside the parameters and the scale."""
        options = {name: v for name, v in asdict(self.input_options).items() if name != "scale"}
        return options if inputs.origin is None else options | {"origin": inputs.origin.tolist()}

    @cached_property
    def _earlier(self) -> dict[str, Any]:
        """The identity of the run that is resumed, which is empty if there is none."""
        if not self.run.resume or self.output is None:
            return {}
        if self.is_finished():
            return stored_identity(self.output)
        return read_identity(self.output / CHECKPOINT)

    def _prepare(
        self, sources: Sequence[Source], check_size: Callable[[Domain, int], None]
    ) -> Inputs:
        inputs = prepare(
            sources,
            self.input_options,
            boundary=self._parameters.boundary,
            allow_negative=bool(self._given.get("allow_negative")),
            check_size=check_size,
            keep_voxels=self.method.on_particles,
            masks_and_landmarks=self.masks_and_landmarks,
            coefficients=self.coefficients,
            keep_originals=self._task != "distances",
        )
        if isinstance(inputs.domain, Mesh):
            self.method.allow("mesh")
        if inputs.images.shape[-1] > 1:
            self.method.allow("colour")
        if inputs.images.min() < 0:
            self.method.allow("negative values")
        if abs(inputs.images).max() > 1e30 * inputs.scale:
            raise InputError(
                f"{flag('scale', inputs.scale)} is so small that the energy would overflow."
            )
        return inputs


def listed(images: Sequence[Source], fewest: int) -> list[Source]:
    """Return the images of a call as a list, and refuse too few of them."""
    if isinstance(images, str | os.PathLike):
        raise InputError(f"Give a list of images or file names, not the one name '{images}'.")
    if len(sources := list(images)) < fewest:
        raise InputError(f"Too few images: {len(sources)}, and this needs at least {fewest}.")
    return sources
