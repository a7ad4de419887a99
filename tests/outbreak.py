"""Weekly cases of an ordinary SIR epidemic, from SciPy's solver."""

import numpy as np
from scipy.integrate import solve_ivp

from generated import sir

TRUTH, INITIAL = {"beta": 0.25, "gamma": 0.125}, {"S": 0.999, "I": 0.001}
BOUNDS = {"beta": (0.05, 2), "gamma": (0.02, 1)}
WEEKS = 7.0 * np.arange(1, 15)
INCREASE, INTEGRAL = "increase(1e5*(I + R))", "integral(1e5*incidence)"


def weekly(beta=0.25, gamma=0.125, weeks=14):
    """New cases, for arrays of values too."""
    beta, gamma = np.broadcast_arrays(beta, gamma)

    def rates(_, y):
        S, I = y.reshape(2, -1)
        return np.ravel([-beta.ravel() * S * I, (beta.ravel() * S - gamma.ravel()) * I])

    times, start = 7.0 * np.arange(weeks + 1), np.repeat([*INITIAL.values()], beta.size)
    y = solve_ivp(rates, times[[0, -1]], start, "DOP853", times, rtol=1e-11, atol=1e-14).y
    return -1e5 * np.diff(y[: beta.size]).reshape(*beta.shape, weeks)


def overdispersed(seed, weeks=14):
    return np.random.default_rng(seed).negative_binomial(10, 10 / (10 + weekly(weeks=weeks)))


def poisson(seed):
    return np.random.default_rng(seed).poisson(weekly())


def fitted(values, target=INCREASE, times=WEEKS, **options):
    defaults = {"estimate": BOUNDS, "params": {"alpha": 1, **TRUTH}, "initial": INITIAL, "starts": 1}
    return sir.fit({"t": times, "cases": values}, observe={"cases": target}, **defaults | options)
