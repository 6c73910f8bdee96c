"""Find which point of one image goes where in another."""
