"""A sum of powers of t, in floats."""

import numpy as np

from fraccomp.runtime.native.arrays import Floats
from fraccomp.symbolic.series.powers import NumericAlgebra, Powers


class PowerSum:
    """c t^p is held as sign(c) (r t)^p, which stays in range where c and t^p do not."""

    def __init__(self, powers: Powers, algebra: NumericAlgebra) -> None:
        plain = {power: value / algebra.factorial(power) for power, value in powers.items()}
        self._terms = [
            (float(value), 1.0, float(power))
            if 1e-100 < abs(value) < 1e100 or power < 1
            else (1.0 if value > 0 else -1.0, float(abs(value) ** (1 / power).evalf(20)), float(power))
            for power, value in plain.items()
        ]

    def __call__(self, times: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return sum((sign * (rate * times) ** power for sign, rate, power in self._terms), np.zeros(times.shape))
