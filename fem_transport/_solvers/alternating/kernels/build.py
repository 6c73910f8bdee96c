"""From a UFL form to a compiled loop over cells."""

import ctypes
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import ufl
from ufl.algorithms.analysis import has_type

from fem_transport._fem.compiler import LANES
from fem_transport._fem.compiler.cache import library
from fem_transport._fem.compiler.vectorise import (
    announce_plain_kernels,
    is_plain,
    kernel_source,
    source_identity,
)
from fem_transport._fem.domain import Domain, QuadMesh, mesh_search
from fem_transport._model.grid_forms import StepForm, StepForms
from fem_transport._model.user_terms import UserTerm, traced
from fem_transport.terms import Term, terms_of

_INCLUDES = (*sorted(Path(__file__).parent.glob("*.[ch]")), mesh_search.HEADER, LANES)


@dataclass(frozen=True)
class GridKernelSpec:
    """What the kernels are specialised to. Sizes and parameters are not among it."""

    dimension: int
    channels: int
    model: str
    on_mesh: bool
    own: tuple[UserTerm, ...]

    @classmethod
    def of(
        cls, domain: Domain, channels: int, model: str, terms: Mapping[str, Term] | None = None
    ) -> "GridKernelSpec":
        own = traced(terms or {}, domain.dimension, channels)
        return cls(domain.dimension, channels, model, isinstance(domain, QuadMesh), own)

    @property
    def names(self) -> list[str]:
        """Of all terms, in the order of the energy's scalars."""
        return list(terms_of(self.model, {term.name: term for term in self.own}))


@dataclass(frozen=True)
class Kernel:
    """`assemble` of cell_loop.c, for one form."""

    assemble: Callable[..., None]
    form: StepForm
    plain: bool  # runs cell by cell


@functools.cache
def kernel(variant: GridKernelSpec, name: str) -> Kernel:
    """Compile, or load, the form that the method `name` of StepForms returns."""
    form: StepForm = getattr(_forms(variant), name)()
    macros = {
        "DIM": variant.dimension,
        "CHANNELS": variant.channels,
        "ON_MESH": variant.on_mesh,
        "NODAL": form.nodal,
        "PUSHED": form.pushed,
        "SCALARS": form.scalars,
        "SQUARED": form.squared,
        "SURVEY": form.surveys,
        "READS_X": has_type(form.form, ufl.SpatialCoordinate),
        "MATRIX": len(form.form.arguments()) == 2,
        "READS_IMAGES": form.reads_images,
        "READS_DIRECTION": form.reads_direction,
    }
    head = "".join(f"#define {macro} {int(value)}\n" for macro, value in macros.items())
    key = head + form.form.signature() + source_identity()
    head += '#include "cell_loop.c"\n'
    built = library(name, key, lambda: head + kernel_source(form.form, "kernel"), _INCLUDES)
    assemble = built.assemble
    assemble.argtypes = [ctypes.c_int] * 2 + [ctypes.c_void_p] * 11
    assemble.restype = None
    return Kernel(assemble, form, is_plain(built, "kernel"))


def compile_ahead(variant: GridKernelSpec, rank: int, size: int) -> None:
    """Compile what a solve needs. Ranks begin at different forms, to share the work."""
    names = [name for name in vars(StepForms) if not name.startswith("_")]
    if variant.dimension == 3:
        names.remove("deformation_matrix")  # slow to compile, and only for users who ask
    first = rank * len(names) // size
    for name in names[first:] + names[:first]:
        if kernel(variant, name).plain and rank == 0:
            announce_plain_kernels()


@functools.cache
def _forms(variant: GridKernelSpec) -> StepForms:
    return StepForms(variant.dimension, variant.channels, variant.model, variant.own)
