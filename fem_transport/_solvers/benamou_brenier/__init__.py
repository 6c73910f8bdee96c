"""Transport with a source and no viscosity, by Benamou and Brenier's augmented Lagrangian."""

from fem_transport._model.parameters import MOST_STEPS
from fem_transport._solvers.method import Method

METHOD = Method(
    __name__,
    defaults={"boundary": "slip", "tol": 1e-3, "max_sweeps": 5000, "coarsest_steps": MOST_STEPS},
    fixed={"gamma": 0.0},
    takes={"boundary": ("slip", "periodic"), "model": ("transport",)},
    refuses={
        "barycentre": "computes geodesics and distances, not barycentres.",
        "colour": "takes grey images: with one velocity for several channels its problem is not "
        "convex. Add --grey, or use the default method.",
        "negative values": "moves mass, and an input has negative values. Set them to zero with "
        "--clip-negative.",
        "terms": "has no deformation for --terms to act on. Use the default method.",
    },
)
