"""An SEIQR model with harmonic-mean incidence, five controls and a Caputo derivative.

Sinan, Ali, Shah, Assiri and Nofal (2021), doi:10.1016/j.rinp.2021.103873, equations (1) with the controls of (43).
"""

import sympy as sp

from fraccomp import Caputo, Model, OptimalControl

S, E, I, Q, R = sp.symbols("S E I Q R")
b, beta, eta, mu, q1, q2, q3 = sp.symbols("b beta eta mu q1 q2 q3")
lambda_, epsilon, gamma, tau, alpha = sp.symbols("lambda epsilon gamma tau alpha")
u1, u2, u3, u4, u5 = controls = sp.symbols("u1:6")
v1, v2, v3 = sp.symbols("v1:4")
prices = sp.symbols("c1:6")

incidence = (1 - u1) * 2 * beta * S * I / (S + I)

model = Model(
    equations={
        S: b - incidence - (eta + mu + q3 + u2) * S,
        E: incidence - (lambda_ + mu + q2 + u3) * E,  # (43) adds a gamma to this outflow, which (1) lacks
        I: lambda_ * E - (mu + epsilon + gamma + q1 + u4) * I,
        Q: q3 * S + q2 * E + q1 * I - (mu + tau + u5) * Q,
        R: (eta + u2) * S + u3 * E + (tau + u5) * Q + (gamma + u4) * I - mu * R,
    },
    operator=Caputo(alpha),
    parameters={
        b: 3.425,
        beta: 0.01898,
        eta: 0.1,
        mu: 0.00576,
        q1: 0.022,
        q2: 0.031,
        q3: 0.039,
        lambda_: 0.00147,
        epsilon: 0.02,
        gamma: 0.94978,
        tau: 0.0499,
        # Not from the paper: the order, the cost weights and the initial values.
        alpha: 0.9,
        **dict.fromkeys((v1, v2, v3), 1),
        **dict.fromkeys(prices, 50),
    },
    initial={S: 100, E: 20, I: 10, Q: 5, R: 0},
    t_end=30,
    infected=[E, I],  # the paper adds Q, but susceptibles flow into it too
    control=OptimalControl(
        controls=dict.fromkeys(controls, (0, 1)),
        running_cost=v1 * E + v2 * I + v3 * Q + sum(c * u**2 for c, u in zip(prices, controls, strict=True)) / 2,
    ),
)
