"""The solvers. They know arrays and communicators, and no files."""
