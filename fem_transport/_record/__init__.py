"""A result as plain arrays, and the flow through them."""
