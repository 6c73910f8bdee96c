"""Small random steps on every kind of domain, for tests of the kernels."""

from itertools import permutations

from mpi4py import MPI

import numpy as np
import ufl

import fem_transport as ft
from fem_transport._fem.domain import Grid, Mesh
from fem_transport._fem.parallel.space import Space
from fem_transport._io.inputs.meshes import oriented
from fem_transport._model.problem import Problem
from fem_transport._model.user_terms import traced
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.alternating.assembly import Assembler
from fem_transport._solvers.alternating.kernels.rule import QuadratureRule


def mesh_of(grid, jitter=0.0, simplices=False):
    """A grid as an unstructured mesh with the same node numbers."""
    points, d = grid.coordinates(), grid.dimension
    inner = np.einsum("nii->n", grid.walls(np.arange(grid.node_count))) == d
    points += (
        inner[:, None]
        * np.random.default_rng(0).uniform(-jitter, jitter, points.shape)
        * grid.spacing
    )
    ways = [np.cumsum([0, *way]) for way in permutations(2 ** np.arange(d))]
    corners = np.array(ways if simplices else [grid.cell.vtk_order])
    cells = grid.cell_nodes()[:, corners].reshape(-1, corners.shape[1])
    return Mesh(points, oriented(points, cells, "The mesh"))


# name: (domain, channels, model)
KINDS = {
    "grid": (Grid.of_pixels((7, 10), False), 1, "transport"),
    "torus": (Grid.of_pixels((6, 5), True), 1, "transport"),
    "colour": (Grid.of_pixels((6, 6), False), 3, "transport"),
    "metamorphosis": (Grid.of_pixels((6, 7), False), 1, "metamorphosis"),
    "volume": (Grid.of_pixels((4, 5, 3), False), 1, "transport"),
    "mesh": (mesh_of(Grid.of_pixels((7, 6), False), jitter=0.2), 1, "transport"),
    "triangles": (mesh_of(Grid.of_pixels((7, 6), False), 0.2, simplices=True), 1, "transport"),
    "tetrahedra": (mesh_of(Grid.of_pixels((4, 5, 3), False), 0.1, simplices=True), 1, "transport"),
}


def _heavy(step):
    """Dense matter is stiff, by a law that has no barrier."""
    strain = ufl.sym(step.grad_u)
    return (step.coefficients["c"] + step.before[0]) * ufl.inner(strain, strain)


#: Each reads the coefficient, and the last two also read an image.
REPLACED = {
    "drag": lambda step: step.coefficients["c"] * (1 + step.x[1]) * step.u[0] ** 2,
    "source": lambda step: step.coefficients["c"] * ft.terms.source(step),
    "viscous": _heavy,
}


class Step:
    """Fields here are indexed by the domain's nodes."""

    def __init__(
        self,
        domain,
        channels=1,
        model="transport",
        terms=None,
        pieces=None,
        comm=MPI.COMM_SELF,
        **parameters,
    ):
        self.domain = domain
        self.parameters = Parameters(model=model, **parameters)
        self.space = Space(domain, comm)
        given = np.random.default_rng(2).uniform(1, 2, (domain.node_count, 1))
        terms = traced(terms or {}, domain.dimension, channels, (("c", 1),))
        blank = np.zeros((domain.node_count, channels))
        problem = Problem(domain, blank, (blank,), (1.0,), 1, terms, coefficients=given)
        self.assembler = Assembler(self.space, problem, self.parameters)
        if pieces is not None:
            self.assembler.set_rule(QuadratureRule(np.resize(pieces, domain.cell_count)))
        self.random = np.random.default_rng(1)
        self.before, self.after = self.random.random((2, domain.node_count, channels))
        # Far enough to cross cells and to leave the domain.
        self.u = 0.23 + 0.01 * self.random.normal(size=(domain.node_count, domain.dimension))

    def assemble(self, name, direction=None, **changes):
        fields = {"before": self.before, "after": self.after, "u": self.u} | changes
        before, after, u = map(self.space.part, fields.values())
        self.assembler.set_images(before, after)
        self.assembler.set_displacement(u)
        self.assembler.assemble("energy")
        direction = None if direction is None else self.space.part(direction)
        nodal, pushed, scalars = self.assembler.assemble(name, direction)
        whole = [self.space.gather(f) if f.shape[1] else None for f in (nodal, pushed)]
        return *whole, scalars.sum(keepdims=True) if "gradient" in name else scalars

    def parts(self, **changes):
        return self.assemble("energy", **changes)[2]

    def energy(self, **changes):
        return self.parts(**changes).sum()
