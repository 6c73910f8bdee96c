"""Read a checkpoint of format 2 that was written in the polish.

It has the grid's finished path, where later ones have the grid's descent.
"""

from collections.abc import Sequence

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._model.problem import Problem
from fem_transport._solvers.observer import Header, Observer, Passing


def migrated(observer: Observer, problems: Sequence[Problem]) -> Observer:
    """Return an observer whose checkpoint, if it has one, is of today's format."""
    return _Released(observer, problems) if "grid" in (observer.stored_header() or {}) else observer


class _Released(Passing):
    def __init__(self, outer: Observer, problems: Sequence[Problem]) -> None:
        super().__init__(outer)
        self._images, self._motion = (outer.stored_field(name) for name in ("images", "motion"))
        sizes = [(problem.steps, problem.domain.node_count) for problem in problems]
        self._level = sizes.index(self._motion.shape[1:3])
        self._problem = problems[self._level]

    def stored_header(self) -> Header:
        stored = self.outer.stored_header() or {}
        rows, particles = stored["grid"]["history"], stored["particles"]
        last = rows[-1] if rows else {"level": -1, "seconds": 0.0}
        later = [
            row
            | {
                "level": last["level"] + 1 + row["level"],
                "seconds": last["seconds"] + row["seconds"],
            }
            for row in particles["history"]
        ]
        energies = [sum(parts.values()) for parts in stored["grid"]["energies"]]
        return {
            "level": self._level,
            "streak": 0,
            "energies": [float(np.dot(energies, self._problem.weights))] * 3,  # It has settled.
            "audit": [energies, [abs(energy) + 1e-300 for energy in energies]],
            "history": [list(row.values()) for row in rows],
            "particles": particles | {"history": rows + later},
        }

    def stored_field(self, name: str) -> Floats:
        kind = name.removeprefix("previous_").rstrip("0123456789")
        if kind == "fields":
            return self.outer.stored_field(name)
        if kind == "pieces":
            pieces = (self.outer.stored_header() or {})["grid"]["quadrature"]
            return np.full(self._problem.domain.cell_count, pieces)
        place = divmod(int(name.rpartition(kind)[2]), self._problem.steps)
        return (self._images if kind == "image" else self._motion)[place]
