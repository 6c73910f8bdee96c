"""Call FFCx. No other module does."""

import functools
from importlib.metadata import version
from pathlib import Path

import ufl


def generate(form: ufl.Form, namespace: str) -> str:
    """Return FFCx's C code for the form, complete with its header.

    FFCx's own `get_options` is avoided: it merges in any ffcx_options.json of the working folder
    or the user, whose tolerances would change the energy, and fails if the home is unreadable.
    """
    from ffcx.codegeneration import get_include_path
    from ffcx.compiler import compile_ufl_objects
    from ffcx.options import FFCX_DEFAULT_OPTIONS

    options: dict = {name: default for name, (_, default, *_) in FFCX_DEFAULT_OPTIONS.items()}
    options |= {"scalar_type": "float64", "language": "C"}
    if version("fenics-ffcx").startswith("0.10."):
        _, code = compile_ufl_objects([form], options, prefix=namespace)
    else:
        (_, code), _ = compile_ufl_objects([form], options, namespace=namespace)
    return str(code).replace("#include <ufcx.h>", Path(get_include_path(), "ufcx.h").read_text())


@functools.cache
def identity() -> str:
    """Return all that the code depends on besides the form's signature, for the cache's key."""
    return version("fenics-ffcx") + Path(__file__).read_text()
