"""How is a geodesic found, in plain DOLFINx?

A path is a row of images θ_0, …, θ_K on the unit square, with deformations φ_k = id + u_k that
carry each image towards the next. With F = I + ∇u_k and J = det F, its energy is (§3)

    E = K Σ_k ∫  |u_k|² θ_k  +  z_k² / δ  +  γ W(F)  dx,       z_k = J θ_{k+1}∘φ_k − θ_k.
                 transport      source       viscous

The source z_k is the mass that has to appear or vanish, and W is the Neo-Hookean law. A geodesic
is the path of least energy between two given images. Here they show one bump in two places.

The sign § refers to the sections of Maas, Rumpf, Schönlieb and Simon, "A generalized model for
optimal transport of images including dissipation and density modulation" (2015).
"""

import argparse
from pathlib import Path

from mpi4py import MPI  # This loads the MPI library, so it must come before dolfinx.

import numpy as np
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="solve on a coarser mesh")
parser.add_argument("-o", "--output", type=Path, default="out/plain_dolfinx", metavar="DIR")
args = parser.parse_args()

N, K = (12 if args.quick else 24), 4  # There are N × N cells and K steps.
delta, gamma, lam, mu = 1.0, 1e-3, 10.0, 1.0

# 1. The spaces (§5). Images and displacements are bilinear, and one Function holds all times.
# Simpson's rule samples a cell at the nine nodes of Q2, so Q2 holds all that the rule sees of θ∘φ.
square = mesh.create_unit_square(MPI.COMM_WORLD, N, N, mesh.CellType.quadrilateral)
dx = ufl.dx(metadata={"quadrature_rule": "GLL", "quadrature_degree": 3})
Q1, Q2 = fem.functionspace(square, ("Q", 1, (K + 1,))), fem.functionspace(square, ("Q", 2, (K,)))
V1, V2 = fem.functionspace(square, ("Q", 1, (K, 2))), fem.functionspace(square, ("Q", 2, (K, 2)))
theta, u, zero = fem.Function(Q1), fem.Function(V1), fem.Function(V1)
pulled, slope = fem.Function(Q2), fem.Function(V2)  # These hold θ_{k+1}∘φ_k and (∇θ_{k+1})∘φ_k.
wall = fem.locate_dofs_geometrical(V1, lambda x: np.isclose(abs(x[:2] - 0.5).max(axis=0), 0.5))
bcs = [fem.dirichletbc(zero, wall)]


# 2. The energy (§3, with the law W of §5).
def W(F):
    J = ufl.det(F)
    return mu / 2 * (ufl.inner(F, F) - 2) + lam / 4 * (J**2 - 1) - (mu + lam / 2) * ufl.ln(J)


F = [ufl.Identity(2) + ufl.grad(u[k, :]) for k in range(K)]
z = ufl.as_vector([ufl.det(F[k]) * pulled[k] - theta[k] for k in range(K)])
transport = K * sum(ufl.dot(u[k, :], u[k, :]) * theta[k] for k in range(K)) * dx
source = K * ufl.dot(z, z) / delta * dx
viscous = K * gamma * sum(W(F[k]) for k in range(K)) * dx
E = transport + source + viscous
terms = fem.form([transport, source, viscous])

# 3. The composition. UFL cannot say θ∘φ, but that is linear in θ, and so it is a sparse matrix.
nodes, points = (Q.tabulate_dof_coordinates()[: Q.dofmap.index_map.size_local] for Q in (Q1, Q2))
lattice = np.rint(N * np.vstack(square.comm.allgather(nodes)))
number = np.lexsort(lattice.T).reshape(N + 1, N + 1).T  # Node (i, j) has this number on all ranks.
CORNERS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])


def composition(axis=None):
    """The matrix that takes `theta` to `pulled` or, given an axis, to that part of `slope`."""
    u_at_points = fem.Function(V2)
    u_at_points.interpolate(u)
    phi = N * (points[:, None, :2] + u_at_points.x.petsc_vec.array.reshape(-1, K, 2))
    corners = np.floor(phi).clip(0, N - 1).astype(int)[:, :, None] + CORNERS
    hats = 1 - abs(phi[:, :, None] - corners)  # A corner's basis function is the product of two.
    if axis is not None:
        hats[..., axis] = N * (2 * CORNERS[:, axis] - 1)
    columns = (K + 1) * number[corners[..., 0], corners[..., 1]] + np.arange(1, K + 1)[:, None]
    pattern = np.arange(0, columns.size + 1, 4, PETSc.IntType), columns.astype(PETSc.IntType)
    sizes = pulled.x.petsc_vec.sizes, theta.x.petsc_vec.sizes
    return PETSc.Mat().createAIJ(sizes, csr=(*pattern, hats.prod(axis=-1)))


def assign(function, vector):
    vector.copy(function.x.petsc_vec)
    function.x.scatter_forward()


def energies(displacements):
    """Set `u`, and integrate the three terms. A fold gives NaN, and the line search backs away."""
    assign(u, displacements)
    assign(pulled, composition() @ theta.x.petsc_vec)
    return square.comm.allreduce(np.array([fem.assemble_scalar(term) for term in terms]))


# 4. Better deformations for given images, by one step of a SNES. The exact Hessian is indefinite,
# so the source has its Gauss–Newton matrix, and W has its Hessian at rest.
def vary(expression, v):
    """The derivative by u in the direction v, with the chain rule for θ∘φ."""
    chain = ufl.as_vector([ufl.dot(slope[k, :], v[k, :]) for k in range(K)])
    return ufl.derivative(expression, u, v) + ufl.derivative(expression, pulled, chain)


def residual(snes, x, b):
    energies(x)
    for axis in 0, 1:
        slope.x.petsc_vec.array[axis::2] = (composition(axis) @ theta.x.petsc_vec).array
    slope.x.scatter_forward()
    petsc.assemble_residual(snes, x, b, u, deformations.F, deformations.J, bcs)


v, w = ufl.TestFunction(V1), ufl.TrialFunction(V1)
hessian = ufl.replace(ufl.derivative(ufl.derivative(transport + viscous, u, v), u, w), {u: zero})
hessian += 2 * K / delta * ufl.dot(vary(z, w), vary(z, v)) * dx
options = {"snes_max_it": 1, "ksp_type": "cg", "ksp_rtol": 1e-2, "pc_type": "jacobi"}
deformations = petsc.NonlinearProblem(
    vary(E, v), u, J=hessian, bcs=bcs, petsc_options_prefix="u_", petsc_options=options
)
deformations.solver.setFunction(residual, deformations.b)
deformations.solver.setObjective(lambda snes, x: energies(x).sum())
deformations.solver.ksp.setErrorIfNotConverged(True)


# 5. The best images for given deformations, by a KSP (§5). E is a convex quadratic in θ, so one
# Newton step reaches its minimum, and a difference of two gradients is a product with its Hessian.
class Images:
    derivatives = fem.form([ufl.derivative(E, theta), ufl.derivative(E, pulled)])

    def gradient(self, images):
        assign(theta, images)
        assign(pulled, self.C @ images)
        by_theta, by_pulled = map(petsc.assemble_vector, self.derivatives)
        for part in by_theta, by_pulled:
            part.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self.C.multTransposeAdd(by_pulled, by_theta, by_theta)
        by_theta.array.reshape(-1, K + 1)[:, [0, K]] = 0  # The first and last image are given.
        return by_theta

    def mult(self, matrix, x, y):
        (self.gradient(self.start + x) - self.g).copy(y)

    def minimise(self):
        self.C, self.start = composition(), theta.x.petsc_vec.copy()
        self.g, step = self.gradient(self.start), self.start.duplicate()
        ksp = PETSc.KSP().create()
        ksp.setOperators(PETSc.Mat().createPython((step.sizes, step.sizes), self))
        ksp.setType("cg")
        ksp.setTolerances(rtol=1e-2)
        ksp.setErrorIfNotConverged(True)
        ksp.solve(self.g, step)
        assign(theta, self.start - step)


# 6. The geodesic. Start from a cross-fade, and alternate until the energy hardly falls (§5).
def bump(x, centre, radius=0.28):
    r2 = ((x[:2] - centre) ** 2).sum(axis=0) / radius**2
    return np.exp(1 - 1 / np.maximum(1 - r2, 1e-12))


theta.interpolate(lambda x: np.linspace(bump(x, 0.38), bump(x, 0.62), K + 1))
previous, parts = np.inf, energies(u.x.petsc_vec)
while parts.sum() < 0.998 * previous:
    deformations.solve()
    Images().minimise()
    previous, parts = parts.sum(), energies(u.x.petsc_vec)
    PETSc.Sys.Print("transport {:.6f}, source {:.6f}, viscous {:.6f}".format(*parts))
    PETSc.garbage_cleanup()  # Under mpiexec, this frees the objects that Python has dropped.

# 7. The movie. Open path.xdmf with one of ParaView's Xdmf3 readers, and press Play.
with io.XDMFFile(square.comm, args.output / "path.xdmf", "w") as file:
    file.write_mesh(square)
    for k in range(K + 1):
        image = theta.sub(k).collapse()
        image.name = "intensity"
        file.write_function(image, k / K)
