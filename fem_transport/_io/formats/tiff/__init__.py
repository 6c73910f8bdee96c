"""Read and write TIFF pictures, stacks and series, in three flavours: ImageJ, OME and plain.

A flavour's module has `geometry` and `extras` for reading, and `settings` for writing.
"""

from fem_transport._io.formats.tiff.reader import read
from fem_transport._io.formats.tiff.writer import write

__all__ = ["read", "write"]
