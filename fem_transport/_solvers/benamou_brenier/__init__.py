"""Declare the Benamou–Brenier method, for the model without viscosity (section 6 of the paper)."""

from fem_transport._errors import flag
from fem_transport._options.parameters import MOST_STEPS
from fem_transport._solvers.method import Method

METHOD = Method(
    __name__,
    defaults={"boundary": "slip", "tol": 1e-3, "max_sweeps": 5000, "coarsest_steps": MOST_STEPS},
    fixed={"gamma": 0.0, "polish": "off"},
    takes={
        "boundary": ("slip", "periodic"),
        "model": ("transport",),
        "source": ("quadratic", "fisher-rao"),
    },
    refuses={
        "barycentre": lambda: "computes geodesics and distances, not barycentres.",
        "colour": lambda: (
            "takes grey images: with one velocity for several channels its problem is not convex. "
            f"Add {flag('grey', True)}, or use the default method."
        ),
        "negative values": lambda: (
            "moves mass, and an input has negative values. Set them to zero with "
            f"{flag('clip_negative', True)}."
        ),
        "start": lambda: "has one minimum whatever it starts from, and takes no start.",
        "terms": lambda: (
            f"has no deformation for {flag('terms')} to act on. Use the default method."
        ),
    },
)
