"""Make the frames between those of a series."""

from fem_transport._api.interpolate.run import compute

__all__ = ["compute"]
