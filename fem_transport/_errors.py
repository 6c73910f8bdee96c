"""The two ways in which a run is expected to fail."""


class InputError(ValueError):
    """Bad input or usage. The message is one paragraph that names the cause."""


class SolverError(RuntimeError):
    """The solver could not produce a valid path."""
