"""Rewrite FFCx's kernel for a form so that it works on several cells at once.

The C type `lanes` of lanes.h is a short vector, with one number for each of those cells.
"""

import ctypes
import functools
import math
import re
from importlib.metadata import version
from pathlib import Path

import ufl

from fem_transport._errors import note
from fem_transport._fem.compiler import ffcx

_TESTED_FFCX = "0.10.", "0.11."
# These are the functions that lanes.h has.
_ON_LANES = ("fabs", "fmax", "fmin", "log", "pow", "sqrt")
_CONDITIONS = (
    (r"bool (\w+) = (\S+) < (1e\+90);", r"lane_bits \1 = is_below(ZERO + \2, \3);"),
    (r"bool (\w+) = (\S+) ([<>]=?|[=!]=) (\S+);", r"lane_bits \1 = ZERO + \2 \3 ZERO + \4;"),
    (r"bool (\w+) = (\w+) ([&|])\3 (\w+);", r"lane_bits \1 = \2 \3 \4;"),
    (r"bool (\w+) = !(\w+);", r"lane_bits \1 = ~\2;"),
    (r"\w+ (\w+) = (\w+) \? (\S+) : (\S+);", r"lanes \1 = choose(\2, ZERO + \3, ZERO + \4);"),
    (r"\bint (s[pv]_\w+) =", r"double \1 ="),
)
_SIGNATURE = """
INLINE void {name}(lanes *restrict A, const lanes *restrict w, const double *restrict c,
                   const lanes *restrict coordinate_dofs)
"""
_CELL_BY_CELL = """{{
  for (int l = 0; l < LANES; l++) {{
    double tensor[{tensor}] = {{0}}, values[{values} + 1], points[{points}];
    for (int k = 0; k < {values}; k++) values[k] = w[k][l];
    for (int k = 0; k < {points}; k++) points[k] = coordinate_dofs[k][l];
    {name}_of_one_cell(tensor, values, c, points{unused});
    for (int k = 0; k < {tensor}; k++) A[k][l] += tensor[k];
  }}
}}
"""


def kernel_source(form: ufl.Form, name: str) -> str:
    """Return C code that defines the function `name`, which adds the form's cell tensors to A.

    The code needs lanes.h. Where possible, FFCx's variables are given the type `lanes`. Otherwise
    FFCx's own function runs cell by cell.
    """
    parameters, body = _function(ffcx.generate(form, name))
    signature = _SIGNATURE.format(name=name)
    if version("fenics-ffcx").startswith(_TESTED_FFCX) and _can_be_retyped(body):
        return _redirected(_ON_LANES, "LANES", signature + _retyped(body))
    plain = f"static void {name}_of_one_cell({parameters})\n{body}"
    loop = _CELL_BY_CELL.format(
        name=name,
        tensor=math.prod(v.ufl_element().dim for v in form.arguments()),
        values=sum(f.ufl_element().dim for f in form.coefficients()),
        points=3 * form.ufl_domain().ufl_coordinate_element().sub_elements[0].dim,
        unused=", 0" * (parameters.count(",") - 3),
    )
    marker = f"const int {name}_is_plain = 1;\n"
    return _redirected(("fabs", "log"), "PLAIN", plain) + marker + signature + loop


@functools.cache
def source_identity() -> str:
    """Return all that `kernel_source` depends on besides the form's signature."""
    return ffcx.identity() + Path(__file__).read_text()


def is_plain(library: ctypes.CDLL, name: str) -> bool:
    """Tell whether the kernel of this name in the library runs cell by cell."""
    return hasattr(library, f"{name}_is_plain")


@functools.cache
def announce_plain_kernels() -> None:
    """Say once that some kernels run cell by cell, and why."""
    found = version("fenics-ffcx")
    cause = (
        "A term needs functions or conditions that the vectorised kernels lack"
        if found.startswith(_TESTED_FFCX)
        else f"The vectorised kernels are not tested with FFCx {found}"
    )
    note(f"{cause}. Falling back to FFCx's plain kernels, which are slower.")


def _function(code: str) -> tuple[str, str]:
    """Return the parameters and the body of the one kernel in FFCx's code."""
    (head,) = re.finditer(r"\bvoid\s+tabulate_tensor_\w+\s*\(([^)]*)\)\s*(?=\{)", code)
    depth, rest = 0, code[head.end() :]
    for brace in re.finditer("[{}]", rest):
        if not (depth := depth + (1 if brace[0] == "{" else -1)):
            break
    return head[1], re.sub(r"//.*", "", rest[: brace.end()]) + "\n"


def _can_be_retyped(body: str) -> bool:
    calls = re.findall(r"\b(\w+)\(", body)
    fixed_powers = re.findall(r"\bpow\([^,]+, -?[\d.]+\)", body)
    branches = re.search(r"\?|\bbool\b|\bif\b", _retyped(body))
    return set(calls) <= set(_ON_LANES) and calls.count("pow") == len(fixed_powers) and not branches


def _retyped(body: str) -> str:
    """Turn numbers into `lanes`, and each condition into a mask that chooses between two."""
    for pattern, replacement in _CONDITIONS:
        body = re.sub(pattern, replacement, body)
    body = re.sub(r"^(\s*)double (\w+) = (.*);$", r"\1lanes \2 = ZERO + (\3);", body, flags=re.M)
    body = re.sub(r"^(\s*)double (\w+\[)", r"\1lanes \2", body, flags=re.M)
    return re.sub(r"^(\s*)for \(", r"\1UNROLLED for (", body, flags=re.M)


def _redirected(functions: tuple[str, ...], prefix: str, code: str) -> str:
    """Make the code call lanes.h's versions of these functions."""
    return re.sub(rf"\b({'|'.join(functions)})\(", rf"{prefix}_\1(", code)
