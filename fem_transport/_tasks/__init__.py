"""The public calls: check, build the problem, solve, wrap."""
