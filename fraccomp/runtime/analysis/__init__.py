"""R0, equilibria, stability and Lyapunov exponents, in numbers."""
