"""A module for each file type, which reads and writes it."""
