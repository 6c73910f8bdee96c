"""Parse the command line, run the command, and turn an error into a message and an exit status."""

import argparse
import logging
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import NoReturn

from fem_transport._cli import example, frames_command, result_commands, solve_commands
from fem_transport._errors import InputError, Interrupted, SolverError, command_line, log
from fem_transport._fem.parallel.runtime import launched_in_parallel, tune_process, world
from fem_transport._io.lock import locked
from fem_transport._version import VERSION

_PETSC_OPTION = re.compile(r"-[a-z][a-z0-9]*_\w+")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: object) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **settings)  # type: ignore[arg-type]
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    That is 0 when done, 2 for bad input, 1 if the solver failed, and 128 + n after the signal n.
    """
    tune_process()
    warnings.formatwarning = lambda message, *_, **__: f"fem-transport: warning: {message}\n"
    try:
        with command_line(), _showing_notes(), _ending_the_job():
            _run(list(sys.argv[1:] if arguments is None else arguments))
    except (InputError, OSError) as error:
        return _fail(f"error: {error}", 2)
    except (SolverError, MemoryError) as error:
        return _fail(f"the solver failed: {str(error) or 'out of memory'}", 1)
    except Interrupted as stop:
        return 128 + stop.signal
    except KeyboardInterrupt:
        return 130
    return 0


@contextmanager
def _showing_notes() -> Iterator[None]:
    handler, level = logging.StreamHandler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def _ending_the_job() -> Iterator[None]:
    """End all ranks after an error that is not one of those that they raise together."""
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError | OSError | SolverError) or "mpi4py.MPI" not in sys.modules:
            raise
        from fem_transport._fem.parallel.collective import abort_on_failure

        with abort_on_failure(world()):
            raise


def _run(words: list[str]) -> None:
    words, petsc_options = _split_off_petsc(words)
    options = vars(_parser().parse_args(words))
    del options["command"]
    if task := options.pop("task", None):
        solve_commands.run(task, options | {"petsc_options": petsc_options})
    elif petsc_options:
        raise InputError(
            f"-{next(iter(petsc_options))} is a PETSc option, and this command solves nothing."
        )
    else:
        _run_alone(argparse.Namespace(**options))


def _run_alone(args: argparse.Namespace) -> None:
    """Run a command that solves nothing. Under a launcher, only rank 0 does the work."""
    output = vars(args).get("output") or vars(args).get("screenshot")
    if launched_in_parallel():
        comm = world()
        from fem_transport._fem.parallel.collective import on_root
        from fem_transport._tasks.job import sole_writer

        with sole_writer(comm, output):
            on_root(comm, lambda: args.run(args))
    else:
        with locked(output) if output else nullcontext():
            args.run(args)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fem-transport",
        description="Morph, average, compare, register and interpolate images. Every command runs "
        "unchanged under mpirun.",
    )
    parser.add_argument("--version", action="version", version=f"fem-transport {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    solve_commands.add_commands(commands)
    frames_command.add_command(commands)
    result_commands.add_commands(commands)
    example.add_command(commands)
    return parser


def _split_off_petsc(words: list[str]) -> tuple[list[str], dict[str, str | None]]:
    """Separate PETSc's options, which have one dash, an underscore and at most one value."""
    own = []
    petsc: dict[str, str | None] = {}
    while words:
        word, *words = words
        if not _PETSC_OPTION.fullmatch(word):
            own.append(word)
        elif words and not re.match(r"-[-a-z]", words[0]):
            petsc[word[1:]], *words = words
        else:
            petsc[word[1:]] = None
    return own, petsc


def _fail(message: str, status: int) -> int:
    """Print the message once. All ranks call this, and wait until the message is printed."""
    parallel = launched_in_parallel() or "mpi4py.MPI" in sys.modules
    comm = world() if parallel else None
    if comm is None or comm.rank == 0:
        print(f"fem-transport: {message}", file=sys.stderr, flush=True)
    if comm is not None:
        comm.Barrier()
    return status
