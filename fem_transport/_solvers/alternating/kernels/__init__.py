"""Loop over cells in C, and call the kernels that FFCx generates from the forms."""
