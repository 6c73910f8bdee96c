"""The energy along particles, whose mesh is coarser than the pixels."""

from fem_transport._errors import flag
from fem_transport._solvers.method import Method

METHOD = Method(
    __name__,
    defaults={"size": "full"},
    own=("cell", "bend", "landmarks", "mask"),
    refuses={"mesh": lambda: f"lays its own mesh over the pixels, and takes no {flag('mesh')}."},
    on_particles=True,
)
