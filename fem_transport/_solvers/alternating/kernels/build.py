"""Turn a UFL form into a compiled loop over cells."""

import ctypes
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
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
from fem_transport._fem.domain import mesh_search
from fem_transport._fem.domain.cell import SHAPE
from fem_transport._model.grid_forms import Physics, StepForm, StepForms
from fem_transport._model.step import layout_of, width_of

_INCLUDES = (*sorted(Path(__file__).parent.glob("*.[ch]")), *mesh_search.HEADERS, SHAPE, LANES)


@dataclass(frozen=True)
class Kernel:
    """This is the function `assemble` of cell_loop.c, compiled for one form."""

    assemble: Callable[..., None]
    form: StepForm
    plain: bool  # A plain kernel runs cell by cell.


@functools.cache
def kernel(physics: Physics, on_mesh: bool, name: str) -> Kernel:
    """Compile, or load, the form that the method `name` of StepForms returns."""
    if name in ("folds", "sources"):  # They read no term, so all terms share them.
        physics = replace(physics, source="quadratic", users=())
    form: StepForm = getattr(_forms(physics), name)()
    points = physics.cell.simpson()[0].tolist()
    macros = {
        **physics.cell.macros,
        "POINTS": len(points),
        "CHANNELS": physics.channels * (1 + form.doubled),
        "COEFFICIENTS": width_of(layout_of(physics.users)),
        "ON_MESH": on_mesh,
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
    table = str(points).replace("[", "{").replace("]", "}")
    head += f"static const double REFERENCE[POINTS][DIM] = {table};\n"
    key = head + form.form.signature() + source_identity()
    head += '#include "cell_loop.c"\n'
    built = library(name, key, lambda: head + kernel_source(form.form, "kernel"), _INCLUDES)
    assemble = built.assemble
    assemble.argtypes = [ctypes.c_int] * 2 + [ctypes.c_void_p] * 12
    assemble.restype = None
    return Kernel(assemble, form, is_plain(built, "kernel"))


def compile_ahead(physics: Physics, on_mesh: bool, rank: int, size: int) -> None:
    """Compile what a solve needs. Ranks begin at different forms, to share the work."""
    names = [name for name in vars(StepForms) if not name.startswith("_")]
    if physics.dimension == 3 and not on_mesh:
        names.remove("deformation_matrix")  # It is slow to compile, and few users ask for it.
    first = rank * len(names) // size
    for name in names[first:] + names[:first]:
        if kernel(physics, on_mesh, name).plain and rank == 0:
            announce_plain_kernels()


@functools.cache
def _forms(physics: Physics) -> StepForms:
    return StepForms(physics)
