"""Settings that petsc4py can only make through the options database."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc


@contextmanager
def default_options(prefix: str, defaults: Mapping[str, str]) -> Iterator[None]:
    """Within the block, those options hold that the user has not given."""
    database = PETSc.Options(prefix)
    added = [name for name in defaults if not database.hasName(name)]
    for name in added:
        database[name] = defaults[name]
    try:
        yield
    finally:
        for name in added:
            database.delValue(name)
