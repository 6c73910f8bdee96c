"""Read and write files, and bring their images onto the domain of a solve."""
