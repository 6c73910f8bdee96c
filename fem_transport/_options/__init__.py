"""Declare every option that a user can give, with its type, default, check and help."""
