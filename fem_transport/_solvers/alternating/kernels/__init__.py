"""Compiled loops over cells, around the kernels that FFCx generates from the forms."""
