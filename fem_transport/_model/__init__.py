"""State the mathematics: the energy as UFL forms, and what a problem and a solution are."""
