"""What a computation returns, and what can be done with it. Nothing here starts MPI."""
