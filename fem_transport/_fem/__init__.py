"""Provide grids and meshes, divide them over MPI ranks, and compile forms into C."""
