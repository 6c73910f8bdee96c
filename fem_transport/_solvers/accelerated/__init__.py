"""Loose solves with momentum, from several starts."""
