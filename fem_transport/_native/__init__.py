"""Build C sources, and keep the libraries."""
