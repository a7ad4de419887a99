"""Theorems for all values of the parameters that meet their hypotheses, each with its proof."""
