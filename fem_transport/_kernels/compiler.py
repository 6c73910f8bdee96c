"""From a UFL form to a compiled loop over cells."""

import ctypes
import functools
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import ufl

from fem_transport._domain import Domain, Mesh, mesh_search
from fem_transport._model.forms import StepForm, StepForms
from fem_transport._native.cache import library

_INCLUDES = (*sorted(Path(__file__).parent.glob("*.[ch]")), mesh_search.HEADER)


@dataclass(frozen=True)
class Variant:
    """What the kernels are specialised to. Sizes and parameters are not among it."""

    dimension: int
    channels: int
    model: str
    on_mesh: bool

    @classmethod
    def of(cls, domain: Domain, channels: int, model: str) -> "Variant":
        return cls(domain.dimension, channels, model, isinstance(domain, Mesh))


@dataclass(frozen=True)
class Kernel:
    """`assemble` of cell_loop.c, for one form."""

    assemble: Callable[..., None]
    form: StepForm


@functools.cache
def kernel(variant: Variant, name: str) -> Kernel:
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
        "MATRIX": len(form.form.arguments()) == 2,
        "READS_IMAGES": form.reads_images,
        "READS_DIRECTION": form.reads_direction,
    }
    head = "".join(f"#define {macro} {int(value)}\n" for macro, value in macros.items())
    key = head + form.form.signature() + _generator_identity()
    assemble = library(
        name, key, lambda: f'{head}#include "cell_loop.c"\n{_kernel_on_lanes(form.form)}', _INCLUDES
    ).assemble
    assemble.argtypes = [ctypes.c_int] + [ctypes.c_void_p] * 10
    assemble.restype = None
    return Kernel(assemble, form)


def compile_ahead(variant: Variant, rank: int, size: int) -> None:
    """Compile what a solve needs. Ranks begin at different forms, to share the work."""
    names = [name for name in vars(StepForms) if not name.startswith("_")]
    if variant.dimension == 3:
        names.remove("deformation_matrix")  # slow to compile, and only for users who ask
    first = rank * len(names) // size
    for name in names[first:] + names[:first]:
        kernel(variant, name)


@functools.cache
def _forms(variant: Variant) -> StepForms:
    return StepForms(variant.dimension, variant.channels, variant.model)


@functools.cache
def _generator_identity() -> str:
    return version("fenics-ffcx") + Path(__file__).read_text()


def _kernel_on_lanes(form: ufl.Form) -> str:
    """FFCx's kernel for the form, with its variables retyped to hold several cells each."""
    from ffcx.compiler import compile_ufl_objects
    from ffcx.options import get_options

    options = get_options({"scalar_type": "float64", "language": "C"})
    (_, code), _ = compile_ufl_objects([form], options, namespace="step")
    (body,) = re.findall(r"^void tabulate_tensor_\w+\(.*?\)\n(\{.*?)^\n\}", code, re.M | re.S)
    body = re.sub(r"^(\s*)double (\w+) = (.*);$", r"\1lanes \2 = ZERO + (\3);", body, flags=re.M)
    body = re.sub(r"^(\s*)double (\w+\[)", r"\1lanes \2", body, flags=re.M)
    body = re.sub(r"^(\s*)for \(", r"\1UNROLLED for (", body, flags=re.M)
    signature = textwrap.dedent("""
        INLINE void kernel(lanes *restrict A, const lanes *restrict w, const double *restrict c,
                           const lanes *restrict coordinate_dofs)
    """)
    return f"{signature}{body}}}\n"
