"""Frames that are drawn from paths with known motions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fem_transport._fem.domain import Grid
from fem_transport._paths.masses import Costs
from fem_transport._paths.particles import ParticlePath, centre


def bell(points, middle, width=0.1):
    return np.exp(-((points - middle) ** 2).sum(axis=-1, keepdims=True) / width**2)


@pytest.mark.parametrize("carries_mass", [True, False])
def test_a_barycentre_follows_its_moved_frame(carries_mass):
    raster, mesh = (Grid.of_pixels((n, n), False) for n in (49, 13))
    nodes, pixels = mesh.coordinates(), raster.coordinates()
    renamed = 0.08 * np.sin(np.pi * nodes).prod(axis=1, keepdims=True) * [1, 0.5]
    renamed += 0.04 * np.sin(2 * np.pi * nodes)
    costs = Costs(1e-6, carries_mass, True, "quadratic")
    paths = [
        ParticlePath(
            mesh,
            np.array([renamed + t * way for t in (0, 0.5, 1)]),
            raster,
            bell(pixels, 0.5 + way)[None],
            costs,
        )
        for way in np.array([[0.1, 0], [-0.1, 0]])
    ]
    assert_allclose(centre(paths, [0.5, 0.5], None), bell(pixels, 0.5), atol=0.02)
