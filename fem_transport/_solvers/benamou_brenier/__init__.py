"""Transport with a source and no viscosity, by Benamou and Brenier's augmented Lagrangian."""

from fem_transport._solvers.benamou_brenier.iteration import solve

__all__ = ["solve"]
