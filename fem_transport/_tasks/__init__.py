"""Run the tasks: check a call, read its inputs, solve, and wrap and save the result."""
