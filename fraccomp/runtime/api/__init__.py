"""The functions that a generated module offers. Each loads its code when it is first called."""
