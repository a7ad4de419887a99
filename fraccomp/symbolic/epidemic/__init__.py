"""From the flows between compartments to R0."""
