"""Which point goes where in two real images: the material solver, on what survives their faults."""
