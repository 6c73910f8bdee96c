"""Compile forms and C sources into libraries, and keep those for later runs."""

from pathlib import Path

LANES = Path(__file__).with_name("lanes.h")  # This header does arithmetic on several cells at once.
