"""Grids and meshes, their spread over MPI ranks, and the compiler that turns forms into C."""
