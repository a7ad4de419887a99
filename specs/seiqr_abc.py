"""An SEIQR model with quarantine of the exposed and an Atangana-Baleanu derivative.

Butt, Ahmad, Rafiq and Baleanu (2022), doi:10.1016/j.aej.2021.12.042, equations (1).
"""

import sympy as sp

from fraccomp import AtanganaBaleanu, Model

S, E, I, Q, R = sp.symbols("S E I Q R")
lambda_, mu, k, r, alpha, d1, d2, q1, q, beta1, beta2, rho = sp.symbols(
    "lambda mu k r alpha d1 d2 q1 q beta1 beta2 rho"
)

incidence = beta1 * S * I + beta2 * S * E

model = Model(
    equations={
        S: lambda_ - incidence - mu * S,
        E: incidence - (q1 + mu + alpha + k) * E,
        I: alpha * E - (mu + d1 + r) * I,
        Q: q1 * E - (q + mu + d2) * Q,
        R: k * E + r * I + q * Q - mu * R,
    },
    operator=AtanganaBaleanu(rho),
    parameters={
        lambda_: 0.5,
        mu: 0.5,
        k: 0.00398,
        r: 0.09871,
        alpha: 0.085432,
        d1: 0.0047876,
        d2: 1.231e-6,
        q1: 0.001,
        q: 0.1243,  # Table 1 prints 1.05, which does not give the R of Table 2
        beta1: 1.05,
        beta2: 1.05,  # 0.005 for the paper's disease-free case
        rho: 0.8,  # not from the paper, nor are the initial values
    },
    initial={S: 0.5, E: 0.2, I: 0.1, Q: 0.1, R: 0.1},
    t_end=100,
    infected=[E, I, Q],
)
