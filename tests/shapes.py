"""Seeded pairs with hard edges and unequal masses, and their energy integrated without kernels."""

import itertools

import numpy as np

from fem_transport._fem.domain.sampling import sample


def blocks(random, shape, channels=0):
    """A few boxes, rings and thin bars on black."""
    image = np.zeros((*shape, max(channels, 1)))
    x = np.moveaxis(np.indices(shape), 0, -1) / (np.array(shape) - 1)
    for _ in range(random.integers(1, 4)):
        centre, sides = random.uniform(0.2, 0.8, len(shape)), random.uniform(0.08, 0.3, len(shape))
        radius = np.linalg.norm((x - centre) / sides, random.choice([2, np.inf]), axis=-1)
        inside = (radius <= max(radius.min(), 1)) & (radius >= random.choice([0, 0, 0.6]))
        image[inside] = random.uniform(0.3, 1, image.shape[-1])
    return image if channels else image[..., 0]


def hard_problem(seed, shape, channels=0):
    """Two images, and a δ and a γ between 1e-3 and 1."""
    random = np.random.default_rng(seed)
    delta, gamma = (10 ** random.uniform(-3, 0, 2)).tolist()
    a, b = (blocks(random, shape, channels) for _ in range(2))
    return a, b, {"delta": delta, "gamma": gamma, "scale": 1}


def true_energy(path, domain, pieces=12):
    """A path's energy by the midpoint rule, whose points no solver has seen."""
    p, d, cells = path.parameters, domain.dimension, domain.cell_nodes()
    images = path.images.reshape(len(path.images), domain.node_count, -1)
    motion = path.displacements.reshape(p.steps, domain.node_count, d)
    bits = np.array(list(itertools.product((0, 1), repeat=d)))[:, ::-1]
    corners = domain.coordinates()[cells]
    if hasattr(domain, "spacing"):  # a torus's last cells end at its first nodes
        corners = corners[:, :1] + bits * domain.spacing
    total = 0.0
    for point in itertools.product((np.arange(pieces) + 0.5) / pieces, repeat=d):
        factors = np.where(bits, point, 1 - np.array(point))
        hats = factors.prod(axis=1)
        slopes = (2 * bits - 1) * hats[:, None] / factors
        geometry = np.einsum("cvi,vj->cij", corners, slopes)
        volumes, gradients = abs(np.linalg.det(geometry)), slopes @ np.linalg.inv(geometry)
        for before, after, u in zip(images, images[1:], motion, strict=False):
            F = np.eye(d) + np.einsum("cvi,cvj->cij", u[cells], gradients)
            J, shift, old = np.linalg.det(F), hats @ u[cells], hats @ before[cells]
            new = sample(domain, after, hats @ corners + shift)
            density = p.gamma * (
                p.lame_mu / 2 * ((F**2).sum(axis=(1, 2)) - d)
                + p.lame_lambda / 4 * (J**2 - 1)
                - (p.lame_mu + p.lame_lambda / 2) * np.log(J)
            )
            if p.model == "transport":
                new = J[:, None] * new
                density += (shift**2).sum(axis=1) * old.mean(axis=1)
            total += volumes @ (density + ((new - old) ** 2).mean(axis=1) / p.delta)
    return p.steps * total / pieces**d
