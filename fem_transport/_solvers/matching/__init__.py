"""Find which point goes where in two real images, by matching features that survive faults."""
