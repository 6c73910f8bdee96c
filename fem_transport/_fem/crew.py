"""Say who draws a picture. This module needs no MPI, so that a stored result starts none."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fem_transport._arrays import Floats
from fem_transport._fem.domain.grid import Grid


class Slab(NamedTuple):
    """These are some rows of a grid, and the same with the row on either side."""

    rows: range
    nodes: slice
    rimmed: range  # On a torus it may reach beyond the grid.
    own: slice  # This is where the nodes lie among those of the rimmed rows.


class Crew:
    """One process draws all rows. In a `RankCrew` many do, and the methods are collective."""

    def rows(self, count: int) -> range:
        """Return this member's rows of a picture. There may be none."""
        return range(count)

    def slab(self, grid: Grid) -> Slab:
        """Return this member's part of a grid."""
        count, width = grid.shape[0], grid.node_count // grid.shape[0]
        first, end = (rows := self.rows(count)).start, rows.stop
        is_part = 0 < len(rows) < count
        before, after = (is_part and (grid.periodic or x) for x in (first > 0, end < count))
        own = slice(before * width, (before + len(rows)) * width)
        return Slab(
            rows, slice(first * width, end * width), range(first - before, end + after), own
        )

    def sum(self, table: Floats) -> Floats:
        """Add up the members' tables in place."""
        return table

    def shared(self, *makers: Callable[[], Any]) -> list[Any]:
        """Return what each function makes. Only one member calls it."""
        return [make() for make in makers]

    def whole(self, part: Floats) -> Floats:
        """Join the members' rows of a field (n, W) on the first. The others get no row."""
        return part

    def joined(self, part: Floats) -> Floats:
        """Join the members' rows of a table, for all of them."""
        return part


ALONE = Crew()
