"""Each module here reads and writes one type of file."""
