"""Write the UFL forms of the elliptic step, and assemble their matrices on the whole domain."""

import ctypes
from typing import NamedTuple

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.compiler import ffcx
from fem_transport._fem.compiler.cache import library
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.parallel.space import Space


class Matrices(NamedTuple):
    """The rows and columns of these matrices follow the domain's node numbers."""

    stiffness: sparse.csr_array  # ∫ ∇p·∇q by the vertex rule
    volumes: Floats  # This is the diagonal that the vertex rule makes of ∫ p q.
    mass: sparse.csr_array  # ∫ p q


def assemble(domain: Domain) -> Matrices:
    """Assemble on this rank alone. The vertex rule samples ∇p where the density lives."""
    numbers = np.arange(domain.node_count)
    if isinstance(domain, Grid) and domain.periodic:
        # Cut the torus open, as DOLFINx cannot close one that is only two cells round.
        numbers = np.pad(numbers.reshape(domain.shape), (0, 1), mode="wrap")
        domain = Grid(numbers.shape, domain.spacing, periodic=False)
    space = Space(domain, MPI.COMM_SELF)
    nodes = numbers.ravel()[space.nodes]
    try:
        p, q = ufl.TrialFunction(space.linear), ufl.TestFunction(space.linear)
        points = domain.cell.vertices.astype(float)
        weights = domain.cell.vertex_weights(points)
        rule = {"quadrature_points": points, "quadrature_weights": weights}
        vertices = ufl.dx(metadata={"quadrature_rule": "custom", **rule})
        stiffness = _matrix(ufl.inner(ufl.grad(p), ufl.grad(q)) * vertices, space, nodes)
        mass = _matrix(p * q * ufl.dx(degree=3), space, nodes)
        volumes = _matrix(p * q * vertices, space, nodes).diagonal()
    finally:
        space.destroy()
    # On a grid the vertex rule couples no diagonal neighbours, which spares most of the entries.
    stiffness.data[abs(stiffness.data) < 1e-13 * stiffness.diagonal().min()] = 0
    stiffness.eliminate_zeros()
    return Matrices(stiffness, volumes, mass)


def _matrix(form: ufl.Form, space: Space, nodes: Integers) -> sparse.csr_array:
    """Assemble the form's matrix, and add the row and the column of each dof into its node's."""
    # DOLFINx's own JIT takes locks, which outlive a killed run and make other ranks time out.
    code = library(
        "potential", form.signature() + ffcx.identity(), lambda: ffcx.generate(form, "potential")
    )
    address = ctypes.c_void_p.in_dll(code, "form_potential_0").value
    spaces = [space.linear._cpp_object] * 2
    bound = dolfinx.fem.form_cpp_class(np.float64)([address], spaces, [], [], {}, [], None)
    matrix = dolfinx.fem.assemble_matrix(dolfinx.fem.Form(bound)).to_scipy().tocoo()
    return sparse.csr_array((matrix.data, (nodes[matrix.row], nodes[matrix.col])))
