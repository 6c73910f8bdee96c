"""The parameters of the model and of its solvers, checked once."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from fem_transport._errors import InputError

BOUNDARIES = ("fixed", "slip", "free", "periodic")
MODELS = ("transport", "metamorphosis")
METHODS = ("accelerated", "paper", "benamou-brenier")
MOST_STEPS = 4096

# (tol, max_sweeps) for each method. The published scheme takes its 15 sweeps whatever they gain.
_STOPPING = {"accelerated": (2e-3, 1000), "paper": (1e-3, 15), "benamou-brenier": (1e-3, 5000)}


@dataclass(frozen=True)
class Parameters:
    """Everything that decides a result, besides the images."""

    steps: int
    delta: float
    gamma: float
    lame_lambda: float
    lame_mu: float
    boundary: str
    model: str
    method: str
    allow_negative: bool
    tol: float
    max_sweeps: int
    coarsest_steps: int

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"


def checked_parameters(
    *,
    steps: int = 8,
    delta: float = 0.1,
    gamma: float = 0.01,
    lame_lambda: float = 10.0,
    lame_mu: float = 1.0,
    boundary: str | None = None,
    model: str = "transport",
    method: str = "accelerated",
    allow_negative: bool = False,
    tol: float | None = None,
    max_sweeps: int | None = None,
    coarsest_steps: int | None = None,
) -> Parameters:
    """Fill in the defaults that depend on the method, and refuse values out of range."""
    inviscid = choice("method", method, METHODS) == "benamou-brenier"
    if boundary is None:
        boundary = "slip" if inviscid else "fixed"
    choice("boundary", boundary, BOUNDARIES)
    choice("model", model, MODELS)
    gamma = real("gamma", gamma, zero_allowed=True)
    if inviscid and boundary not in ("slip", "periodic"):
        raise InputError(
            f"--method benamou-brenier takes --boundary slip or periodic, not {boundary}."
        )
    if inviscid and model != "transport":
        raise InputError(f"--method benamou-brenier solves --model transport, not {model}.")
    if gamma == 0 and not inviscid:
        raise InputError(
            "With --gamma 0 nothing keeps a deformation from folding. Give a positive gamma, or "
            "use --method benamou-brenier, which solves the model without viscosity."
        )
    steps = count("steps", steps, MOST_STEPS)
    default_tol, default_sweeps = _STOPPING[method]
    if coarsest_steps is None:
        coarsest_steps = 4 if method == "accelerated" else steps
    return Parameters(
        steps=steps,
        delta=real("delta", delta),
        gamma=0.0 if inviscid else gamma,
        lame_lambda=real("lame-lambda", lame_lambda, zero_allowed=True),
        lame_mu=real("lame-mu", lame_mu),
        boundary=boundary,
        model=model,
        method=method,
        allow_negative=bool(allow_negative) or method == "paper",
        tol=default_tol if tol is None else real("tol", tol, zero_allowed=True),
        max_sweeps=default_sweeps if max_sweeps is None else count("max-sweeps", max_sweeps),
        coarsest_steps=min(steps, count("coarsest-steps", coarsest_steps)),
    )


def loosened(parameters: Parameters, cells: int, dimension: int) -> Parameters:
    """The default tolerance for a large domain, where sweeps are dear and change the path little.

    It grows with the square root of the work, from 64² cells up to ten times its value.
    """
    work = cells * 3 ** (dimension - 2) / 64**2
    factor = min(max(math.sqrt(work), 1), 10) if parameters.method == "accelerated" else 1
    return replace(parameters, tol=round(parameters.tol * factor, 4))


def choice(option: str, value: Any, choices: tuple[str, ...]) -> str:
    """The value of `--option`, which must be one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"--{option} must be one of {', '.join(choices)}, not {value!r}.")
    return value


def real(option: str, value: Any, *, zero_allowed: bool = False) -> float:
    """The value of `--option`, which must be a finite positive number."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero_allowed):
        wanted = "zero or positive" if zero_allowed else "positive"
        raise InputError(f"--{option} must be a finite number, {wanted}, not {value!r}.")
    return number


def count(option: str, value: Any, most: float = math.inf) -> int:
    """The value of `--option`, which must be a whole number from 1 to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        wanted = "of at least 1" if most == math.inf else f"from 1 to the limit of {most}"
        raise InputError(f"--{option} must be a whole number {wanted}, not {value!r}.")
    return int(value)
