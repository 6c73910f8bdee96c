"""Declare the method `paper`, which is the published scheme (section 5 of the paper)."""

from fem_transport._options.parameters import MOST_STEPS
from fem_transport._solvers.method import Method

METHOD = Method(
    __name__,
    # It takes its 15 sweeps whatever they gain, and has no cascade in time.
    defaults={"tol": 1e-3, "max_sweeps": 15, "coarsest_steps": MOST_STEPS},
    fixed={"allow_negative": True, "polish": "off"},
    takes={"source": ("quadratic",)},
)
