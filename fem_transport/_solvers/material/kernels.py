"""From the forms to the compiled loop over cells and particles."""

import ctypes
import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from fem_transport._fem.compiler import LANES
from fem_transport._fem.compiler.cache import library
from fem_transport._fem.compiler.vectorise import (
    announce_plain_kernels,
    is_plain,
    kernel_source,
    source_identity,
)
from fem_transport._model.particle_forms import PointForms
from fem_transport._model.step import layout_of, width_of
from fem_transport._model.user_terms import UserTerm
from fem_transport._paths.masses import CHAINS

_FORMS = ("particle_rates", "particle_step", "cell_step", "cell_metric")
_FLAGS = ("-O2", "-freciprocal-math")
_INCLUDES = (LANES, *CHAINS, *sorted(Path(__file__).parent.glob("*.[ch]")))


class ParticleKernelSpec(NamedTuple):
    """What the loop is specialised to. Sizes and parameters are not among it."""

    dimension: int
    channels: int
    model: str
    star: bool  # The first image is unknown, as in a barycentre.
    masked: bool
    terms: tuple[UserTerm, ...]
    source: str = "quadratic"


class Loop(NamedTuple):
    """`assemble` of loop.c, and the names of the parts that it sums."""

    assemble: Callable[..., int]
    parts: tuple[str, ...]
    is_general: bool  # A user's term has a say in the particles' masses.


@functools.lru_cache(maxsize=32)
def loop(kernel_spec: ParticleKernelSpec) -> Loop:
    """Compile it, or load it."""
    forms = PointForms(
        kernel_spec.dimension,
        kernel_spec.channels,
        kernel_spec.model,
        kernel_spec.terms,
        kernel_spec.source,
    )
    macros = {
        "DIM": kernel_spec.dimension,
        "CHANNELS": kernel_spec.channels,
        "COEFFICIENTS": width_of(layout_of(kernel_spec.terms)),
        "IMAGE_TERMS": len(forms.image_terms),
        "CELL_TERMS": len(forms.cell_terms),
        "USERS_TERMS": bool(kernel_spec.terms),
        "GENERAL": forms.is_general,
        "CARRIES_MASS": kernel_spec.model == "transport",
        "STAR": kernel_spec.star,
        "MASKED": kernel_spec.masked,
        "FISHER_RAO": kernel_spec.source == "fisher-rao",
        "L1": kernel_spec.source == "l1",
    }
    head = "".join(f"#define {macro} {int(value)}\n" for macro, value in macros.items())
    named = {name: getattr(forms, name)() for name in _FORMS}

    def source() -> str:
        kernels = "".join(kernel_source(form, name) for name, form in named.items())
        return f'{head}#include "lanes.h"\n{kernels}#include "loop.c"\n'

    key = "".join([head, source_identity(), *(form.signature() for form in named.values())])
    compiled = library("material", key, source, _INCLUDES, _FLAGS)
    if any(is_plain(compiled, name) for name in named):
        announce_plain_kernels()
    assemble = compiled.assemble
    assemble.argtypes = [ctypes.c_void_p] * 6
    return Loop(assemble, (*forms.image_terms, *forms.cell_terms), forms.is_general)
