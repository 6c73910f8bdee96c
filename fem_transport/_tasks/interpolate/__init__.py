"""Make the frames between those of a series."""
