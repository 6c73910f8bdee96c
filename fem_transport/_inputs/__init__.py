"""From users' files and arrays to the images of a computation. Nothing here needs MPI."""

from fem_transport._formats.picture import Picture
from fem_transport._inputs.load import Source, load_all, load_whole, read_image
from fem_transport._inputs.preparation import prepare
from fem_transport._model.input_options import InputOptions

__all__ = ["InputOptions", "Picture", "Source", "load_all", "load_whole", "prepare", "read_image"]
