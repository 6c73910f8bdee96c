"""From users' files and arrays to the images of a computation. Nothing here needs MPI."""

from fem_transport._io.reading.load import Source, read_image, read_picture
from fem_transport._io.reading.options import InputOptions
from fem_transport._io.reading.picture import Picture
from fem_transport._io.reading.preparation import prepare

__all__ = ["InputOptions", "Picture", "Source", "prepare", "read_image", "read_picture"]
