"""Turn users' files and arrays into the images of a computation. Nothing here needs MPI."""

from fem_transport._io.inputs.load import Source, load_all, load_whole, read_image
from fem_transport._io.inputs.preparation import prepare
from fem_transport._io.picture import Picture
from fem_transport._options.inputs import InputOptions

__all__ = ["InputOptions", "Picture", "Source", "load_all", "load_whole", "prepare", "read_image"]
