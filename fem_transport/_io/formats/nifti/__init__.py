"""Read and write NIfTI, and the other formats of scans that nibabel knows."""

from fem_transport._io.formats.nifti.reader import convert, opens, read
from fem_transport._io.formats.nifti.writer import write

__all__ = ["convert", "opens", "read", "write"]
