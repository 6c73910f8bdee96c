"""The ways in which a run is expected to end early."""


class InputError(ValueError):
    """Bad input or usage. The message is one paragraph that names the cause."""


class SolverError(RuntimeError):
    """The solver could not produce a valid path."""


class Interrupted(KeyboardInterrupt):
    """A signal has stopped the solve, on all ranks together."""

    def __init__(self, message: str, signal: int) -> None:
        super().__init__(message)
        self.signal = signal
