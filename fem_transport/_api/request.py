"""Check what a caller asks for, and read its inputs. Nothing here communicates."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from fem_transport._api.options import Options
from fem_transport._domain import Domain
from fem_transport._errors import InputError
from fem_transport._inputs import InputOptions, Source, prepare
from fem_transport._model.inputs import Inputs
from fem_transport._model.parameters import Parameters, checked_parameters
from fem_transport._store.folder import CHECKPOINT, claim_folder


@dataclass(frozen=True)
class Request:
    """The keywords of a call, sorted by what they concern."""

    parameters: Parameters
    input_options: InputOptions
    negative_inputs: bool
    output: Path | None
    resume: bool
    overwrite: bool

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Request":
        for name in options.keys() - Options.__annotations__.keys():
            known = ", ".join(Options.__annotations__)
            raise TypeError(f"There is no keyword {name!r}. There are {known}.")

        def chosen(kind: type) -> dict[str, Any]:
            return {f.name: options[f.name] for f in fields(kind) if f.name in options}

        output, resume = options.get("output"), options.get("resume", False)
        if resume and output is None:
            raise InputError("resume needs output, the folder that holds the checkpoint.")
        return cls(
            parameters=checked_parameters(**chosen(Parameters)),
            input_options=InputOptions(**chosen(InputOptions)),
            negative_inputs=options.get("allow_negative", False),
            output=None if output is None else Path(output),
            resume=resume,
            overwrite=options.get("overwrite", False),
        )

    def read(self, sources: Sequence[Source], check_size: Callable[[Domain, int], None]) -> Inputs:
        """The inputs, once it is clear that the result can be saved."""
        if self.output is not None:
            claim_folder(self.output, overwrite=self.overwrite, resume=self.resume)
            if (self.output / CHECKPOINT).exists() and not (self.resume or self.overwrite):
                raise InputError(
                    f"{self.output} holds the checkpoint of an unfinished run. Give --resume to go "
                    "on with it, or --overwrite to start again."
                )
        inviscid = self.parameters.method == "benamou-brenier"
        inputs = prepare(
            sources,
            self.input_options,
            periodic=self.parameters.periodic,
            allow_negative=self.negative_inputs and not inviscid,
            check_size=check_size,
        )
        if inviscid and inputs.images.shape[-1] > 1:
            raise InputError(
                "--method benamou-brenier takes grey images: with one velocity for several "
                "channels its problem is not convex. Add --grey, or use the default method."
            )
        if abs(inputs.images).max() > 1e30 * inputs.scale:
            raise InputError(
                f"--scale {inputs.scale:g} is so small that the energy would overflow."
            )
        return inputs


def listed(images: Sequence[Source], fewest: int) -> list[Source]:
    """The images of a call that takes several."""
    if isinstance(images, str | os.PathLike):
        raise InputError(f"Give a list of images or file names, not the one name '{images}'.")
    if len(sources := list(images)) < fewest:
        raise InputError(f"Too few images: {len(sources)}, and this needs at least {fewest}.")
    return sources
