"""DICOM files and folders, which are only read."""

from fem_transport._io.formats.dicom.reader import read

__all__ = ["read"]
