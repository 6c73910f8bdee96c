"""The energy along particles."""
