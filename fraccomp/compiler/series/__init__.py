"""Series solutions in numbers: OHAM's constants, and the interval in which a series holds."""
