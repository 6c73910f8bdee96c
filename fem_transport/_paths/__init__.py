"""A path once it is solved: how its points move, and the frames that they carry."""
