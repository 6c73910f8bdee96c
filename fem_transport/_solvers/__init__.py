"""Each method is a package here. Its solver knows arrays and communicators, but no files."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from fem_transport._errors import InputError, flag
from fem_transport._options.declaration import choice, chosen
from fem_transport._options.parameters import Parameters
from fem_transport._solvers import accelerated, benamou_brenier, material, paper
from fem_transport._solvers.method import Method

_PACKAGES = accelerated, paper, benamou_brenier, material
METHODS = {each.METHOD.name: each.METHOD for each in _PACKAGES}


def method_for(given: Mapping[str, Any]) -> Method:
    """Return the method that the `given` options ask for, or refuse options that it lacks."""
    method = METHODS[choice("method", given.get("method", Parameters.method), tuple(METHODS))]
    method.allow(*(name for name, value in given.items() if value is not False))
    for name in given.keys() - set(method.own):
        owners = [other.name for other in METHODS.values() if name in other.own]
        # Any result's parameters can be given again, and they hold the defaults of all methods.
        idle = isinstance(given[name], Real) and given[name] == getattr(Parameters, name, None)
        if owners and not idle:
            raise InputError(f"{flag(name)} needs {flag('method', owners[0])}.")
    return method


def checked_parameters(**given: Any) -> Parameters:
    """Fill in the defaults that depend on the method, and refuse what it does not take."""
    method = method_for(given)
    asked = chosen(Parameters, {**method.defaults, **given})
    for name, values in method.takes.items():
        if (value := getattr(asked, name)) not in values:
            raise InputError(
                f"{flag('method', method.name)} takes "
                f"{flag(name)} {' or '.join(values)}, not {value}."
            )
    if asked.gamma == 0 and "gamma" not in method.fixed:
        raise InputError(
            f"With {flag('gamma', 0)} nothing keeps a deformation from folding. Give a positive "
            f"gamma, or use {flag('method', 'benamou-brenier')}, which solves the model without "
            "viscosity."
        )
    if asked.source != "quadratic" and (asked.model != "transport" or asked.allow_negative):
        other = flag("allow_negative", True) if asked.allow_negative else flag("model", asked.model)
        raise InputError(
            f"{flag('source', asked.source)} measures mass, which is transported and never "
            f"negative. It does not go with {other}."
        )
    return replace(asked, coarsest_steps=min(asked.steps, asked.coarsest_steps), **method.fixed)
