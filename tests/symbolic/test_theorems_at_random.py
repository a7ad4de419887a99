"""No theorem of a random compartment model is false. The oracle is SciPy, at order 1."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from textbook_models import written

from fraccomp import derive

CONTACTS = ["{x}*{y}", "{x}*{y}", "{x}*{y}/(1 + a*{y})", "{x}*{y}/({total})", "{x}*{y}**2"]


def random_epidemic(random):
    """With any of reinfection, waning, relapse, saturated treatment, shedding, and a loss that ignores its state."""
    infected = ["E", "I", "J"][: random.integers(1, 4)]
    healthy = ["S", *(name for name in "VR" if random.random() < 0.6)]
    states, rates = healthy + infected, {"Lambda": 0.1, "mu": 0.1, "a": 3.0}
    sides = {state: f"-mu*{state}" for state in states}
    sides["S"] += " + Lambda"

    def flow(source, target, shape, size=0.3):
        rates[name := f"p{len(rates)}"] = round(size * np.exp(random.normal()), 3)
        for state, sign in ((source, "-"), (target, "+")):
            if state:
                sides[state] += f" {sign} {name}*{shape}"

    def contact(x):
        shape = CONTACTS[random.integers(5 if x != "S" else 4)]
        return shape.format(x=x, y=random.choice(infected), total=" + ".join(states))

    flow("S", infected[0], contact("S"), 1)
    for source, target in zip(infected, [*infected[1:], "R" if "R" in healthy else None], strict=True):
        flow(source, target, source)
    extras = [
        ("V" in healthy, 1, "S", "V", "S"),
        ("V" in healthy, 0.7, "V", infected[0], contact("V")),
        ("R" in healthy, 0.3, "R", "S", "R"),
        ("R" in healthy, 0.2, "R", infected[0], contact("R")),
        (True, 0.4, "S", random.choice(infected), contact("S")),
        (True, 0.4, infected[-1], None, infected[-1]),
        (len(infected) > 1, 0.3, infected[-1], infected[0], infected[-1]),
        (len(infected) > 1, 0.15, None, infected[-1], infected[0]),
        (True, 0.15, infected[-1], healthy[-1], f"{infected[-1]}/(1 + a*{infected[-1]})"),
        (True, 0.05, healthy[-1], None, infected[0]),
    ]
    for possible, chance, *ends in extras:
        if possible and random.random() < chance:
            flow(*ends)
    return written({state: (0.1, side) for state, side in sides.items()}, rates, " ".join(infected), order=1)


def random_food_web(random):
    states, rates = ["x", "y", "z"][: random.integers(2, 4)], {"r": 1.0, "K": 4.0, "h": 0.3}
    sides = {"x": "r*x*(1 - x/K)"}
    for at, state in enumerate(states[1:]):
        rates |= {
            f"{name}{at}": round(size * np.exp(random.normal()), 3)
            for name, size in zip("aem", (1, 0.6, 0.3), strict=True)
        }
        prey = states[random.integers(at + 1)]
        eaten = f"a{at}*{prey}*{state}" + f"/(1 + h*{prey})" * (random.random() < 0.5)
        sides[prey] += f" - {eaten}"
        sides[state] = f"e{at}*{eaten} - m{at}*{state}" + f" - h*{state}**2" * (random.random() < 0.3)
    return written({state: (1, side) for state, side in sides.items()}, rates, order=1)


class Oracle:
    def __init__(self, model, values):
        self.states, self.values = list(model.equations), values
        sides = sp.Matrix([side.xreplace(values) for side in model.equations.values()])
        self.rates = sp.lambdify([self.states], list(sides), "math")
        self.slopes = sp.lambdify([self.states], sides.jacobian(self.states), "numpy")

    def path(self, start, end):
        options = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-30, "jac": lambda _, y: self.slopes(y)}
        solved = solve_ivp(lambda _, y: self.rates(y), (0, end), start, **options)
        assert solved.success and np.isfinite(solved.y).all()
        return solved.y

    def end_of(self, start, end):
        """In logarithms, since a species may come back from 1e-100."""

        def growth(_, logarithms):
            values = np.exp(np.clip(logarithms, -300, 50))
            return self.rates(values) / values

        return np.exp(solve_ivp(growth, (0, end), np.log(start + 1e-300), "LSODA", rtol=1e-8, atol=1e-8).y[:, -1])

    def rest_near(self, start):
        """Where a slow solution is heading, by Newton's method."""
        for _ in range(30):
            start = start - np.linalg.solve(self.slopes(start), self.rates(start))
        return start

    def meets(self, relations, point):
        at = self.values | dict(zip(self.states, point, strict=True))
        return all(float((each.gts - each.lts).xreplace(at)) >= -1e-7 for each in relations)


def check(name, theorem, derivation, oracle, random):
    size, infected = len(oracle.states), [oracle.states.index(x) for x in derivation._system.infected]
    starts = np.exp(random.normal(-1, 2, (2, size)))
    conclusion = theorem._conclusion
    if name in ("positivity", "boundedness", "existence") and "starts with no negative state and" not in theorem.claim:
        path = oracle.path([float(x) for x in derivation._system.initial.values()], 30)
        assert all(oracle.meets(conclusion.relations, point) for point in path.T[:: 1 + path.shape[1] // 8])
    elif name.endswith("_local") and len(conclusion.values) == size:
        point = [float(conclusion.values[state].xreplace(oracle.values)) for state in oracle.states]
        assert np.abs(oracle.rates(point)).max() < 1e-5 * (1 + max(point)) ** 2 and min(point) >= 0
        assert np.linalg.eigvals(oracle.slopes(point)).real.max() < 0
    elif name.startswith(("disease_free_global", "disease_free_threshold", "extinction")):
        if "<=" not in theorem.claim:
            assert all(oracle.path(start, 3e4)[infected, -1].max() < 1e-6 for start in starts)
    elif name.endswith("_global"):
        ends = [oracle.end_of(start, 5e3) for start in np.clip(starts, 0.1, 3)]
        alive = [oracle.states.index(state) for state in conclusion.positive]
        if not np.allclose(ends[0][alive], ends[1][alive], rtol=0.1, atol=0):
            ends = [oracle.end_of(end, 1e5) for end in ends]  # an oscillation that is damped very little
        one, other = map(oracle.rest_near, ends)
        np.testing.assert_allclose(one, other, atol=1e-6)
        assert np.linalg.eigvals(oracle.slopes(one)).real.max() < 0
        assert one[alive].min() > 0


def draws_that_meet(theorem, model, random, count):
    """By rejection, with a margin, so that no solution is too slow to follow."""
    hypotheses = [each for each in theorem.hypotheses if not each.has(sp.Symbol("alpha")) or each.rel_op != "<="]
    symbols = list(model.parameters)
    sides = sp.lambdify(symbols, [[each.lts, each.gts] for each in hypotheses], "numpy")
    for attempt in range(300 if theorem.general else 1):
        values = [
            x if y.name == "alpha" or not attempt else x * np.exp(random.normal()) for y, x in model.parameters.items()
        ]
        with np.errstate(invalid="ignore"):
            pairs = sides(*map(np.float64, values))
        if all(low + 0.1 * abs(low) < high for low, high in pairs):
            yield dict(zip(symbols, map(sp.Float, values), strict=True))
            if not (count := count - 1):
                return


@pytest.mark.parametrize("seed", range(24))
def test_no_proved_theorem_is_false(seed):
    random = np.random.default_rng(seed)
    model = (random_food_web if seed % 4 == 3 else random_epidemic)(random)
    derivation, checked = derive(model), 0
    for name, theorem in derivation.theorems.items():
        for values in draws_that_meet(theorem, model, random, 2) if theorem.verdict == "proved" else ():
            check(name, theorem, derivation, Oracle(model, values), random)
            checked += 1
    assert checked or derivation.theorems["positivity"].verdict != "proved"
