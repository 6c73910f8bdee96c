"""Ranks in space and time: who owns what, and how it reaches the others."""
