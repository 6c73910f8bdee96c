"""The energy along particles, whose mesh is coarser than the pixels."""

from fem_transport._errors import flag
from fem_transport._solvers.method import Method

METHOD = Method(
    __name__,
    defaults={"size": "full"},
    fixed={"polish": "off"},
    takes={"source": ("quadratic",)},
    own=("cell", "bend", "landmarks", "mask"),
    refuses={
        "mesh": lambda: (
            f"lays its own mesh over pixels or a uniform lattice, and takes no {flag('mesh')} and "
            "no Functions on other meshes."
        )
    },
    on_particles=True,
)
