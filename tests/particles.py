"""The energy of a grey path along particles in the plane, from its positions alone."""

import numpy as np
from scipy.ndimage import map_coordinates


def step_costs(path, Y=None, n=15):
    """Each step's part of the energy with n² points a cell, and the least determinant."""
    p, Y = path.parameters, path.positions if Y is None else Y
    K, h = len(Y) - 1, 1 / (max(path.images.shape[1:]) - 1)
    sides = np.subtract(path.images.shape[1:], 1) * h / np.subtract(Y.shape[1:3], 1)
    s, t = (np.mgrid[:n, :n].reshape(2, -1, 1, 1, 1) + 0.5) / n
    a, b, c, d = (
        Y[:, None, i:, j:][:, :, : Y.shape[1] - 1, : Y.shape[2] - 1] for i, j in np.ndindex(2, 2)
    )
    y = (1 - s) * (a + t * (b - a)) + s * (c + t * (d - c))
    F = np.stack([c - a + t * (d - c - b + a), b - a + s * (d - b - c + a)], -1) / sides
    D, moved = np.linalg.det(F), (np.diff(y, axis=0) ** 2).sum(axis=-1)

    def mass(k):
        where = np.moveaxis(y[k], -1, 0) / h
        return D[k] * map_coordinates(path.images[k] / path.scale, where, order=1, mode="nearest")

    rho, r = np.linspace(mass(0), mass(K), K + 1), p.delta * D
    for k in list(range(1, K)) * (K - 1) ** 2 * 3:
        pull = rho[k - 1] / r[k - 1] + rho[k + 1] / r[k] - moved[k] / 2
        rho[k] = (pull / (1 / r[k - 1] + 1 / r[k])).clip(0)
    G, J = F[1:] @ np.linalg.inv(F[:-1]), D[1:] / D[:-1]
    W = ((G**2).sum(axis=(-1, -2)) - 2) / 2 + 2.5 * (J**2 - 1) - 6 * np.log(J)
    density = moved * rho[:-1] + np.diff(rho, axis=0) ** 2 / r[:-1] + p.gamma * W * D[:-1]
    return K * density.reshape(K, -1).sum(axis=1) * sides.prod() / n**2, D.min()
