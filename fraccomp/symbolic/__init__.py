"""What is derived from the equations, one file per derivation."""
