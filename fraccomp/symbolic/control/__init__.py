"""The optimality system of a control problem."""
