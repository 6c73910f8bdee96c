"""Every option that a user can give, declared once with its type, default, check and help."""
