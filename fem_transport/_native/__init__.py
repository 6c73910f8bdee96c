"""What is closest to the machine: compiling C, keeping the libraries, and its memory."""
