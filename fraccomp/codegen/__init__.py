"""From a Derivation to the source text of a module."""
