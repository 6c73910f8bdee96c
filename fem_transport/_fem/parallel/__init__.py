"""Divide a mesh over MPI ranks, and pass values and errors between them."""
