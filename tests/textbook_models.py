"""Models from the literature whose theorems are known."""

import sympy as sp

from fraccomp import AtanganaBaleanu, Caputo, CaputoFabrizio, Model, OptimalControl

alpha = sp.Symbol("alpha")


def written(equations, parameters, infected="", operator=Caputo, order=0.9, controls=None, **shorthands):
    """`equations` maps each state to its initial value and its right side, as text."""
    names = {name: sp.Symbol(name) for name in (*equations, *parameters, *(controls or {}), "alpha", "t")}
    given = {key: shorthands.pop(key) for key in ("disease_free", "new_infections") if key in shorthands}
    for name, text in shorthands.items():
        names[name] = sp.sympify(text, names)
    bounds = {names[name]: ends for name, ends in (controls or {}).items()}
    cost = sum(u**2 for u in bounds) + sum(names[x] for x in infected.split())
    return Model(
        {names[state]: sp.sympify(side, names) for state, (_, side) in equations.items()},
        operator(alpha),
        {names[name]: value for name, value in parameters.items()} | {alpha: order},
        {names[state]: start for state, (start, _) in equations.items()},
        50,
        **({"infected": [names[state] for state in infected.split()]} if infected else {}),
        **{key: {names[x]: sp.sympify(text, names) for x, text in each.items()} for key, each in given.items()},
        **({"control": OptimalControl(controls=bounds, running_cost=cost)} if bounds else {}),
    )


def dengue():
    equations = {
        "S_h": (1e5, "Lambda_h - to_hosts - mu_h*S_h"),
        "E_h": (100, "to_hosts - (sigma_h + mu_h)*E_h"),
        "I_h": (50, "sigma_h*E_h - (gamma + mu_h + delta)*I_h"),
        "R_h": (0, "gamma*I_h - mu_h*R_h"),
        "S_v": (2.8e5, "Lambda_v - to_vectors - mu_v*S_v"),
        "E_v": (200, "to_vectors - (sigma_v + mu_v)*E_v"),
        "I_v": (100, "sigma_v*E_v - mu_v*I_v"),
    }
    rates = {"Lambda_h": 4, "Lambda_v": 2e4, "b": 0.5, "beta_h": 0.4, "beta_v": 0.4, "mu_h": 1 / (70 * 365)}
    rates |= {"mu_v": 1 / 14, "sigma_h": 1 / 6, "sigma_v": 0.1, "gamma": 1 / 7, "delta": 0.001}
    bites = "(1 - u)*b/(S_h + E_h + I_h + R_h)"
    flows = {"to_hosts": f"{bites}*beta_h*I_v*S_h", "to_vectors": f"{bites}*beta_v*I_h*S_v"}
    return written(equations, rates, "E_h I_h E_v I_v", controls={"u": (0, 0.9)}, **flows)


def immune_response():
    """Nowak and Bangham (1996)."""
    equations = {
        "x": (1000, "Lambda - d*x - beta*x*v"),
        "y": (0, "beta*x*v - a*y - p*y*z"),
        "v": (0.001, "k*y - u*v"),
        "z": (1, "c*y*z - b*z"),
    }
    rates = {"Lambda": 10, "d": 0.01, "beta": 2.4e-5, "a": 0.24, "p": 0.01, "k": 240, "u": 2.4, "c": 0.02, "b": 0.1}
    return written(equations, rates, "y v")


def rates_to_the_order():
    equations = {
        "S": (2800, "Lambda**alpha - new - mu**alpha*S"),
        "E": (20, "new - (sigma**alpha + mu**alpha)*E"),
        "I": (10, "sigma**alpha*E - (gamma**alpha + mu**alpha + d**alpha)*I"),
        "R": (0, "gamma**alpha*I - mu**alpha*R"),
    }
    rates = {"Lambda": 10, "beta": 0.5, "mu": 0.001, "sigma": 0.2, "gamma": 0.1, "d": 0.01}
    return written(equations, rates, "E I", order=0.85, new="beta**alpha*S*I/(S + E + I + R)")


def cholera():
    equations = {
        "S": (9990, "Lambda - new - mu*S"),
        "I": (10, "new - (gamma + mu)*I"),
        "R": (0, "gamma*I - mu*R"),
        "B": (1000, "xi*I - delta*B"),
    }
    rates = {"Lambda": 0.63, "beta_e": 0.075, "beta_h": 1.1e-5, "K": 1e6, "mu": 6.3e-5, "gamma": 0.2, "xi": 10}
    return written(equations, rates | {"delta": 1 / 30}, "I B", new="beta_e*S*B/(K + B) + beta_h*S*I")


def leaky_vaccine(**values):
    """Arino, McCluskey and van den Driessche (2003)."""
    equations = {
        "S": (0.9, "Lambda - beta*S*I - (mu + phi)*S + theta*V + omega*R"),
        "V": (0.05, "phi*S - sigma*beta*V*I - (mu + theta)*V"),
        "I": (0.05, "beta*S*I + sigma*beta*V*I - (mu + gamma)*I"),
        "R": (0, "gamma*I - (mu + omega)*R"),
    }
    rates = {"Lambda": 0.02, "beta": 0.8, "mu": 0.02, "phi": 0.1, "theta": 0.02, "sigma": 0.2, "gamma": 0.2}
    return written(equations, rates | {"omega": 0.01} | values, "I", AtanganaBaleanu)


def groups(count):
    equations, rates = {}, {"mu": 0.05}
    for i in range(1, count + 1):
        new = f"S_{i}*({' + '.join(f'beta_{i}{j}*I_{j}' for j in range(1, count + 1))})"
        equations[f"S_{i}"] = (1, f"Lambda_{i} - {new} - mu*S_{i}")
        equations[f"I_{i}"] = (0.1, f"{new} - (gamma_{i} + mu)*I_{i}")
        equations[f"R_{i}"] = (0, f"gamma_{i}*I_{i} - mu*R_{i}")
        rates |= {f"Lambda_{i}": 0.05 * i, f"gamma_{i}": 0.1 * i}
        rates |= {f"beta_{i}{j}": 0.1 + 0.03 * i * i + 0.07 * j * (i != j) for j in range(1, count + 1)}
    return written(equations, rates, " ".join(f"I_{i}" for i in range(1, count + 1)))


def saturated_treatment():
    """Zhang and Liu (2008)."""
    equations = {
        "S": (100, "A - d*S - new"),
        "I": (10, "new - (d + gamma + epsilon)*I - treated"),
        "R": (0, "gamma*I + treated - d*R"),
    }
    rates = {"A": 16, "beta": 0.01, "k": 0.01, "d": 0.1, "gamma": 0.01, "epsilon": 0.02, "r": 2, "a": 2}
    return written(equations, rates, "I", new="beta*S*I/(1 + k*I)", treated="r*I/(1 + a*I)")


def coinfection():
    equations = {
        "S": (9000, "Lambda - (one + two + mu)*S + omega*R"),
        "I_1": (100, "one*S - eta_2*two*I_1 - (mu + g_1)*I_1"),
        "I_2": (80, "two*S - eta_1*one*I_2 - (mu + g_2)*I_2"),
        "I_12": (10, "eta_2*two*I_1 + eta_1*one*I_2 - (mu + g_3 + d)*I_12"),
        "R": (0, "g_1*I_1 + g_2*I_2 + g_3*I_12 - (mu + omega)*R"),
    }
    rates = {"Lambda": 200, "beta_1": 0.4, "beta_2": 0.25, "mu": 0.02, "g_1": 0.15, "g_2": 0.1, "g_3": 0.05, "d": 0.05}
    forces = {name: f"beta_{n}*(I_{n} + I_12)/(S + I_1 + I_2 + I_12 + R)" for n, name in ((1, "one"), (2, "two"))}
    return written(
        equations, rates | {"eta_1": 1.2, "eta_2": 1.5, "omega": 0.05}, "I_1 I_2 I_12", CaputoFabrizio, **forces
    )


def holling():
    """Rosenzweig and MacArthur (1963)."""
    equations = {"x": (5, "r*x*(1 - x/K) - eaten"), "y": (2, "e*eaten - m*y")}
    return written(equations, {"r": 1, "K": 10, "a": 1, "h": 0.5, "e": 0.5, "m": 0.5}, eaten="a*x*y/(1 + a*h*x)")


def lotka_volterra():
    return written({"x": (1, "a*x - b*x*y"), "y": (2, "c*x*y - d*y")}, {"a": 1, "b": 0.5, "c": 0.3, "d": 0.6})


def food_chain():
    equations = {"x": (1, "r*x*(1 - x/K) - a*x*y"), "y": (1, "e*a*x*y - m*y - b*y*z"), "z": (1, "f*b*y*z - n*z")}
    return written(equations, {"r": 1, "K": 10, "a": 0.5, "e": 2, "m": 0.2, "b": 0.4, "f": 0.5, "n": 0.1})


def competition():
    equations = {"x": (1, "x*(r - a*x - b*y)"), "y": (1, "y*(s - c*x - d*y)")}
    return written(equations, {"r": 1, "s": 0.8, "a": 1, "b": 0.3, "c": 0.4, "d": 1})


def lorenz():
    equations = {"x": (1, "s*(y - x)"), "y": (1, "x*(r - z) - y"), "z": (1, "x*y - b*z")}
    return written(equations, {"s": 10, "r": 28, "b": 8 / 3})


def seasonal():
    new = "beta*(1 + e*cos(t))*S*I"
    equations = {"S": (1, f"mu - {new} - mu*S"), "I": (0.1, f"{new} - (gamma + mu)*I")}
    return written(equations, {"mu": 0.05, "beta": 0.5, "e": 0.3, "gamma": 0.1}, "I")


def waning():
    equations = {
        "S": (1, "Lambda - beta*S*I - mu*S + omega*R"),
        "I": (0.1, "beta*S*I - (gamma + mu + d)*I"),
        "R": (0, "gamma*I - (mu + omega)*R"),
    }
    return written(equations, {"Lambda": 0.1, "mu": 0.05, "beta": 0.5, "omega": 0.3, "gamma": 0.1, "d": 0.02}, "I")


def shares():
    """Lajmanovich and Yorke's SIS in two groups."""
    equations = {"x": (0.1, "(1 - x)*(a*x + b*y) - r*x"), "y": (0.1, "(1 - y)*(c*x + d*y) - s*y")}
    return written(equations, {"a": 0.2, "b": 0.3, "c": 0.1, "d": 0.2, "r": 0.3, "s": 0.3}, "x y")


MODELS = {
    "bites": dengue,
    "immune response": immune_response,
    "all rates to the order": rates_to_the_order,
    "water and contact": cholera,
    "leaky vaccine": leaky_vaccine,
    "lasting vaccine": lambda: leaky_vaccine(theta=0, omega=0),
    "two groups": lambda: groups(2),
    "three groups": lambda: groups(3),
    "Zhang and Liu": saturated_treatment,
    "two diseases": coinfection,
    "Holling": holling,
    "Lotka-Volterra": lotka_volterra,
    "food chain": food_chain,
    "competition": competition,
    "Lorenz": lorenz,
    "seasonal": seasonal,
    "waning": waning,
    "shares": shares,
}
