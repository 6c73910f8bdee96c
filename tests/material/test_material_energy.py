"""The compiled energy along particles: against DOLFINx's assembler, and by Taylor tests."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from scipy.ndimage import gaussian_filter
from steps import REPLACED

from fem_transport._fem.domain import Grid
from fem_transport._fem.parallel.space import Space
from fem_transport._model.sources import Smoothing
from fem_transport._model.user_terms import traced
from fem_transport._solvers.material.energy import Constants, PathEnergy
from fem_transport._solvers.material.kernels import ParticleKernelSpec
from fem_transport._solvers.material.levels import ParticleLevel, mesh_over
from fem_transport._solvers.material.modes import Modes

DELTA, GAMMA, LAMBDA, MU = 0.3, 0.07, 3, 2


def energy_of(raster, images, kernel_spec, steps, boundary, bend=0, landmarks=None, weights=(1.0,)):
    """The energy, and small random fields."""
    mesh = mesh_over(raster, 3)
    modes = Modes.of_chain(steps)
    modes = Modes.of_star(steps, weights) if kernel_spec.star else modes
    level = ParticleLevel(
        mesh, raster, tuple(images), kernel_spec, weights, steps, boundary, landmarks
    )
    level = replace(level, coefficients=1 + images[0][..., :1], smoothing=Smoothing(0.01, 0.3))
    constants = Constants(DELTA, GAMMA, LAMBDA, MU, bend, True)
    energy = PathEnergy(Space(mesh, MPI.COMM_SELF), level, modes, constants)
    noise = np.random.default_rng(0).normal(size=(len(modes.profiles), *energy.free.shape))
    return energy, 0.06 * min(mesh.spacing) * noise * energy.free


@pytest.mark.parametrize(
    ("shape", "model"),
    [((13, 10), "transport"), ((13, 10), "metamorphosis"), ((7, 10, 7), "transport")],
)
def test_the_loop_agrees_with_dolfinx_on_the_model_as_printed(shape, model, tmp_path):
    raster, d = Grid.of_pixels(shape, False), len(shape)
    # UFL can compose an affine image with a deformation.
    slopes = np.array([[0.5, -0.3, 0.2], [-0.4, 0.6, 0.1]])[:, :d]
    images = [(1 + raster.coordinates() @ slope).reshape(*shape, 1) for slope in slopes]
    kernel_spec = ParticleKernelSpec(d, 1, model, False, False, ())
    energy, fields = energy_of(raster, images, kernel_spec, 2, "slip")
    energy.adapt(fields, density=8)

    mesh = energy.space.mesh
    vectors = dolfinx.fem.functionspace(mesh, ("Q", 1, (d,)))
    Y = []
    for shift in fields:
        (u := dolfinx.fem.Function(vectors)).x.array[:] = shift.ravel()
        Y.append(ufl.SpatialCoordinate(mesh) + u)
    D = [ufl.det(ufl.grad(y)) for y in Y]
    first, last = (1 + ufl.dot(ufl.as_vector(s), y) for s, y in zip(slopes, Y[::2], strict=True))
    t = [ufl.dot(Y[k + 1] - Y[k], Y[k + 1] - Y[k]) for k in (0, 1)]
    r = [DELTA * volume for volume in D]
    if model == "transport":
        first, last = D[0] * first, D[2] * last
    else:
        t, r = [0 * D[0]] * 2, [DELTA / volume for volume in D]
    middle = (first / r[0] + last / r[1] - t[1] / 2) / (1 / r[0] + 1 / r[1])

    def W(F):
        J = ufl.det(F)
        return (
            MU / 2 * (ufl.inner(F, F) - d) + LAMBDA / 4 * (J**2 - 1) - (MU + LAMBDA / 2) * ufl.ln(J)
        )

    def integral(integrand, **rule):
        form = dolfinx.fem.form(
            2 * integrand * ufl.dx(mesh, metadata=rule), jit_options={"cache_dir": tmp_path}
        )
        return dolfinx.fem.assemble_scalar(form)

    (parts,) = energy.parts(fields)
    carried = t[0] * first + t[1] * middle
    added = (middle - first) ** 2 / r[0] + (last - middle) ** 2 / r[1]
    strain = sum(W(ufl.grad(Y[k + 1]) * ufl.inv(ufl.grad(Y[k]))) * D[k] for k in (0, 1))
    simpson = integral(GAMMA * strain, quadrature_rule="GLL", quadrature_degree=3)
    assert parts["viscous"] == pytest.approx(simpson, rel=1e-11)
    finely = integral(carried + added, quadrature_degree=6)
    assert parts["transport"] + parts["source"] == pytest.approx(finely, rel=1e-3)


POINTS = np.array([[[0.3, 0.4], [0.7, 0.2]], [[0.33, 0.41], [0.68, 0.25]]])


@pytest.mark.parametrize(
    ("shape", "kernel_spec", "steps", "boundary", "more"),
    [
        ((13, 10), (1, "transport", 0, 0), 1, "fixed", {}),
        ((13, 10), (1, "transport", 0, 0), 5, "free", {"bend": 0.1, "landmarks": POINTS}),
        ((12, 9), (1, "transport", 0, 0), 2, "periodic", {"bend": 0.1}),
        ((13, 10), (3, "transport", 0, 1), 3, "slip", {}),
        ((13, 10), (1, "metamorphosis", 0, 0), 4, "free", {}),
        ((13, 10), (1, "transport", 1, 0), 2, "free", {"weights": (0.5, 0.3, 0.2)}),
        ((7, 10, 7), (1, "transport", 0, 0), 2, "free", {"bend": 0.1}),
        ((13, 10), (1, "transport", 0, 0), 3, "free", {"terms": REPLACED}),
        ((13, 10), (1, "transport", 0, 0), 3, "free", {"source": "fisher-rao"}),
        (
            (13, 10),
            (1, "transport", 1, 0),
            2,
            "slip",
            {"source": "fisher-rao", "weights": (0.7, 0.2, 0.1)},
        ),
        ((13, 10), (1, "transport", 0, 0), 3, "free", {"source": "l1"}),
    ],
)
def test_the_gradient_is_the_energys(shape, kernel_spec, steps, boundary, more):
    raster, random = Grid.of_pixels(shape, boundary == "periodic"), np.random.default_rng(1)
    channels, model, *flags = kernel_spec
    more = dict(more)
    source = more.pop("source", "quadratic")
    terms = tuple(traced(more.pop("terms", {}), len(shape), channels, (("c", 1),)))
    kernel_spec = ParticleKernelSpec(len(shape), channels, model, *map(bool, flags), terms, source)
    images = random.random((2 + kernel_spec.star, *shape, channels + kernel_spec.masked))
    images = gaussian_filter(images, 1, axes=range(1, len(shape) + 1))
    images[..., :channels] = (images[..., :channels] - 0.45).clip(0) * 5  # with some vacuum
    energy, fields = energy_of(raster, images, kernel_spec, steps, boundary, **more)
    energy.adapt(fields)
    value, gradient = energy(fields)
    direction = random.normal(size=fields.shape) * energy.free
    slope = np.vdot(gradient, direction)
    if source != "quadratic":  # The forces of L¹ have a rounded factor, and `parts` is unsmoothed.
        found = (energy(fields + 1e-7 * direction)[0] - value) / 1e-7
        assert found == pytest.approx(slope, rel=0.01 if source == "l1" else 1e-3)
        return
    rests = [abs(energy(fields + h * direction)[0] - value - h * slope) for h in (1e-6, 1e-7)]
    assert rests[1] < 1e-10 * abs(slope) and rests[1] < rests[0] / 20
    parts = [sum(path.values()) for path in energy.parts(fields)]
    assert np.dot(energy.level.weights, parts) == pytest.approx(value)


def test_bending_is_the_integral_of_the_second_derivatives():
    raster = Grid.of_pixels((121, 121), False)
    kernel_spec = ParticleKernelSpec(2, 1, "transport", False, False, ())
    energy, _ = energy_of(raster, np.zeros((2, 121, 121, 1)), kernel_spec, 1, "free", bend=0.2)
    y, x = energy.space.coordinates().T
    fields = np.multiply.outer([0, 0.05], np.stack([x**2, x * y], axis=-1))
    energy.adapt(fields)
    expected = GAMMA * 0.2**2 * 0.05**2 * (2**2 + 2)
    assert energy.parts(fields)[0]["bending"] == pytest.approx(expected, rel=0.03)


def test_a_folded_cell_costs_infinitely_much():
    raster, kernel_spec = (
        Grid.of_pixels((13, 10), False),
        ParticleKernelSpec(2, 1, "transport", False, False, ()),
    )
    energy, fields = energy_of(raster, np.ones((2, 13, 10, 1)), kernel_spec, 1, "free")
    energy.adapt(fields)
    fields[0, 7] += 0.6
    assert energy(fields)[0] == np.inf
