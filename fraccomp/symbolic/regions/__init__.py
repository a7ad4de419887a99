"""Where solutions stay: the signs of the states, bounds on their sums, and the rates' smoothness there."""
