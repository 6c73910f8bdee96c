"""Provide the command `fem-transport`."""
