"""What is closest to the machine: compiling C, keeping the libraries, and its memory."""

from pathlib import Path

LANES = Path(__file__).with_name("lanes.h")  # arithmetic on several cells at once
