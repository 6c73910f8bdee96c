"""The mathematics: parameters, the energy terms in UFL, and what a problem and a solution are."""
