"""How often intervals and bands hold the truth, and how long a posterior takes. An argument sets the data sets."""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import product

import numpy as np
from scipy.integrate import cumulative_simpson, solve_ivp

from benchmarks.timing import machine
from generated import sir

TRUTH, PEOPLE, INITIAL = {"beta": 0.25, "gamma": 0.125}, 1e5, {"S": 0.999, "I": 0.001}
BOUNDS = {"beta": (0.05, 2), "gamma": (0.02, 1), "alpha": (0.5, 1)}
TIMES, FITTED = 7.0 * np.arange(1, 19), 14  # the other weeks are forecast
KINDS = {
    "level": {"observe": {"y": "1e5*I"}},
    "increase": {"observe": {"y": "increase(1e5*(I + R))"}},
    "integral": {"observe": {"y": "integral(1e5*incidence)"}},
    "running total": {"observe": {"y": "1e5*(I + R)"}, "cumulative": ["y"]},
}
NOISES = {
    "normal": lambda means, random: random.normal(means, 200),
    "lognormal": lambda means, random: means * random.lognormal(0, 0.2, len(means)),
    "poisson": lambda means, random: random.poisson(means),
    "negative-binomial": lambda means, random: random.negative_binomial(10, 10 / (10 + means)),
}
HEADINGS = ("interval", "order free", "profile", "R0", "band", "order 1 rejected")


@cache
def means(order: float) -> tuple[np.ndarray, np.ndarray]:
    """Of those infected at the end of each week, and of its new cases. At order 1 they are SciPy's."""
    times = np.linspace(0, TIMES[-1], 200 * len(TIMES) + 1)

    def rates(_: float, y: np.ndarray) -> list[float]:
        return [-TRUTH["beta"] * y[0] * y[1], (TRUTH["beta"] * y[0] - TRUTH["gamma"]) * y[1]]

    if order == 1:
        S, I = solve_ivp(rates, times[[0, -1]], [*INITIAL.values()], "DOP853", times, rtol=1e-11, atol=1e-14).y
    else:
        S, I, _ = sir.solve(TIMES[-1], params=TRUTH | {"alpha": order}, initial=INITIAL, tol=1e-10, t_eval=times).y
    cases = cumulative_simpson(TRUTH["beta"] * S * I, x=times, initial=0)
    return PEOPLE * I[200::200], PEOPLE * np.diff(cases[::200])


def simulated(kind: str, noise: str, seed: int, order: float = 1) -> np.ndarray:
    random = np.random.default_rng([seed, [*KINDS].index(kind), [*NOISES].index(noise)])
    values = NOISES[noise](means(order)[kind != "level"], random)
    return np.cumsum(values) if kind == "running total" else values


def fitted(kind: str, noise: str, values: np.ndarray):
    data = {"t": TIMES[:FITTED], "y": values[:FITTED]}
    return sir.fit(data, estimate=BOUNDS, noise=noise, initial=INITIAL, starts=1, params=TRUTH, **KINDS[kind])


def trial(kind: str, noise: str, order: float, seed: int) -> list[float]:
    """The share of hits under each heading. Where the true order is 1, only two of them come from the free order."""
    values, truth = simulated(kind, noise, seed, order), TRUTH | ({} if order == 1 else {"alpha": order})

    def held(intervals: dict) -> float:
        return np.mean([intervals[name][0] <= value <= intervals[name][1] for name, value in truth.items()])

    with warnings.catch_warnings(action="ignore"):
        free = fitted(kind, noise, values)
        fit = free.order_one if order == 1 else free
        profiles, r0 = {name: fit.profile(name).interval for name in truth}, fit.derived()["r0"]
        band, new = fit.forecast(TIMES[-1]).query(f"t > {TIMES[FITTED - 1]}"), values[FITTED:]
    return [
        *map(held, (fit.intervals, free.intervals, profiles)),
        r0.low <= TRUTH["beta"] / TRUTH["gamma"] <= r0.high,
        np.mean((band.y_low <= new) & (new <= band.y_high)),
        free.order_test.p_value < 0.05,
    ]


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    print(f"{machine()}\n\nPer cent of {count} data sets\n\n{'':33}order", *HEADINGS, sep="  ")
    with ProcessPoolExecutor() as pool:
        for noise, kind, order in [*product(NOISES, KINDS, [1]), *product(NOISES, ["integral"], [0.85])]:
            shares = np.mean([*pool.map(partial(trial, kind, noise, order), range(count))], axis=0)
            cells = (f"{100 * share:{len(heading)}.1f}" for share, heading in zip(shares, HEADINGS, strict=True))
            print(f"{noise:18}{kind:15}{order:5}", *cells, sep="  ", flush=True)
    print("\nThe posterior of beta, gamma and alpha: seconds, fewest effective draws, largest R-hat")
    for noise in NOISES:
        with warnings.catch_warnings(action="ignore"):
            fit = fitted("integral", noise, simulated("integral", noise, 0))
        start = time.perf_counter()
        posterior = fit.sample(1_000)
        figures = time.perf_counter() - start, min(posterior.effective_size.values()), max(posterior.r_hat.values())
        print("{:18}{:6.1f}{:8,.0f}{:7.3f}".format(noise, *figures))


if __name__ == "__main__":
    main()
