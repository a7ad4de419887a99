"""The fractional integral: its kernel as a sum of exponentials, the weights of each method, and the history sum."""
