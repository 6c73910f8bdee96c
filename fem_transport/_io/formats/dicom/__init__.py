"""Read DICOM files and folders. They are never written."""

from fem_transport._io.formats.dicom.reader import read

__all__ = ["read"]
