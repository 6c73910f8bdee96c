"""Particles on a moving mesh: where they are, and what mass they carry. It needs no MPI."""

from pathlib import Path

CHAIN = Path(__file__).with_name("chain.h")
