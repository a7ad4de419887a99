"""Costs, their gradients and their minima, in numbers."""
