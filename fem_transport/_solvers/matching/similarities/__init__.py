"""The ways in which two images can be compared. Importing this loads none of them.

Each module here defines a `Similarity` under the name SIMILARITY. The module's name is the one that
users give, so a new similarity is one new file.
"""

import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fem_transport._solvers.matching.similarity import Similarity

NAMES = tuple(module.name for module in pkgutil.iter_modules(__path__))


def similarity_named(name: str) -> "Similarity":
    return import_module(f"{__name__}.{name}").SIMILARITY
