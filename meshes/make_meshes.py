"""Write disc.msh, channel.msh and l_shape.msh beside this script. Needs `pip install gmsh`.

Each domain is cut into four-sided blocks with a structured mesh, so every cell is a well-shaped
quadrilateral and the mesh has the symmetries of its domain.
"""

import itertools
import math
from pathlib import Path

import gmsh

Point = tuple[float, float]


class Blocks:
    """Four-sided blocks that share their corners and sides."""

    def __init__(self) -> None:
        gmsh.clear()
        self.points: dict[Point, int] = {}
        self.sides: dict[tuple[Point, Point], int] = {}

    def point(self, at: Point) -> int:
        if at not in self.points:
            self.points[at] = gmsh.model.geo.addPoint(*at, 0)
        return self.points[at]

    def side(self, start: Point, end: Point, cells: int, centre: Point | None = None) -> int:
        """A straight side or an arc around `centre`, unless the side exists already."""
        if (start, end) not in self.sides:
            if centre is None:
                curve = gmsh.model.geo.addLine(self.point(start), self.point(end))
            else:
                curve = gmsh.model.geo.addCircleArc(*map(self.point, (start, centre, end)))
            gmsh.model.geo.mesh.setTransfiniteCurve(curve, cells + 1)
            self.sides[start, end], self.sides[end, start] = curve, -curve
        return self.sides[start, end]

    def block(self, corners: list[Point], along: int, across: int) -> None:
        """Corners run counter-clockwise, and the first side has `along` cells."""
        sides = zip(around(corners), (along, across, along, across), strict=True)
        loop = gmsh.model.geo.addCurveLoop([self.side(*ends, cells) for ends, cells in sides])
        surface = gmsh.model.geo.addPlaneSurface([loop])
        gmsh.model.geo.mesh.setTransfiniteSurface(surface)
        gmsh.model.geo.mesh.setRecombine(2, surface)

    def ring(self, inner: list[Point], outer: list[Point], along: int, across: int) -> None:
        """Four blocks between two loops of four corners."""
        for (a, b), (c, d) in zip(around(outer), around(inner), strict=True):
            self.block([a, b, d, c], along, across)

    def circle(self, centre: Point, radius: float, cells: int) -> list[Point]:
        """Four arcs of `cells` cells each. Returns their corners."""
        corners = square(centre, radius / math.sqrt(2))
        for start, end in around(corners):
            self.side(start, end, cells, centre)
        return corners

    def write(self, name: str) -> None:
        gmsh.model.geo.synchronize()
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)], name="domain")
        gmsh.model.mesh.generate(2)
        for tag, at in zip(*nodes(), strict=True):
            gmsh.model.mesh.setNode(tag, [round(x, 10) for x in at], [])  # a shorter file
        gmsh.write(str(Path(__file__).with_name(name)))


def nodes() -> tuple[list[int], list[list[float]]]:
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    return tags.tolist(), coordinates.reshape(-1, 3).tolist()


def around(corners: list[Point]) -> list[tuple[Point, Point]]:
    return list(itertools.pairwise([*corners, corners[0]]))


def rectangle(left: float, bottom: float, right: float, top: float) -> list[Point]:
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


def square(centre: Point, half: float) -> list[Point]:
    x, y = centre
    return rectangle(x - half, y - half, x + half, y + half)


def disc() -> None:
    """Centre (0.5, 0.5) and radius 0.5."""
    blocks, centre = Blocks(), (0.5, 0.5)
    core = square(centre, 0.23)
    blocks.ring(core, blocks.circle(centre, 0.5, 28), 28, 15)
    blocks.block(core, 28, 28)
    blocks.write("disc.msh")


def channel() -> None:
    """The box [0, 1] × [0, 0.5] without the disc of radius 0.1 around (0.5, 0.25)."""
    blocks, centre = Blocks(), (0.5, 0.25)
    blocks.ring(blocks.circle(centre, 0.1, 26), square(centre, 0.25), 26, 12)
    blocks.block(rectangle(0, 0, 0.25, 0.5), 14, 26)
    blocks.block(rectangle(0.75, 0, 1, 0.5), 14, 26)
    blocks.write("channel.msh")


def l_shape() -> None:
    """The unit square without its upper right quarter."""
    blocks = Blocks()
    for centre in (0.25, 0.25), (0.75, 0.25), (0.25, 0.75):
        blocks.block(square(centre, 0.25), 24, 24)
    blocks.write("l_shape.msh")


if __name__ == "__main__":
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    disc()
    channel()
    l_shape()
    gmsh.finalize()
