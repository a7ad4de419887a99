"""The SIDARTHE model of COVID-19 with a Caputo derivative, vaccination and treatment.

Higazy (2020), Novel fractional order SIDARTHE mathematical model of COVID-19 pandemic, equations (4.2).
States are shares of the population.
"""

import sympy as sp

from fraccomp import Caputo, Model, OptimalControl

# Susceptible, infected, diagnosed, ailing, recognised, threatened, healed, extinct.
S, I, D, A, R, T, H, E = sp.symbols("S I D A R T H E")
a, b, c, d, e, theta, z, h, m, v, tau, g, r, k, x, sigma, q = sp.symbols("a b c d e theta z h m v tau g r k x sigma q")
u1, u2, u3, u4, c1, c2, c3, c4 = sp.symbols("u1:5 c1:5")

incidence = S * (a * I + b * D + c * A + d * R)
burden = S + D + R + T - H

model = Model(
    equations={
        S: -incidence - u1 * S,
        I: incidence - (e + z + g) * I,
        D: e * I - (h + r + u2) * D,
        A: z * I - (theta + m + k) * A,
        R: h * D + theta * A - (v + x + u3) * R,
        T: m * A + v * R - (sigma + tau + u4) * T,
        H: g * I + r * D + k * A + x * R + sigma * T,
        E: tau * T,
    },
    operator=Caputo(q),
    parameters={
        a: 0.57,
        b: 0.0114,
        c: 0.456,
        d: 0.0114,
        e: 0.171,
        theta: 0.3705,
        z: 0.1254,
        h: 0.1254,
        m: 0.0171,
        v: 0.0274,
        tau: 0.01,
        g: 0.0342,
        r: 0.0342,
        k: 0.0171,
        x: 0.0171,
        sigma: 0.0171,
        # Not from the paper: the order, the cost weights, the controls' bounds and t_end.
        q: 0.9,
        c1: 50,
        c2: 50,
        c3: 50,
        c4: 50,
    },
    initial={S: 1 - 223e-8, I: 200e-8, D: 20e-8, A: 1e-8, R: 2e-8, T: 0, H: 0, E: 0},
    t_end=300,
    infected=[I, D, A, R, T],
    outputs={"total_infected": I + D + A + R + T},
    control=OptimalControl(
        controls={u1: (0, 0.2), u2: (0, 0.2), u3: (0, 0.2), u4: (0, 0.2)},
        running_cost=burden + c1 * u1**2 + c2 * u2**2 + c3 * u3**2 + c4 * u4**2,
        terminal_cost=burden,
    ),
)
