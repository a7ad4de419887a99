"""From a checked problem to a solution: the choice of the solver, and the checks of its error."""
