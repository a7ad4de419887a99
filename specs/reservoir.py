"""COVID-19 among people and in a market that holds the virus, with a Caputo derivative.

Iqbal, Baleanu, Ali, Younas and Riaz (2021), Fractional Analysis of Dynamical Novel COVID-19 by Semi-Analytical
Technique, equations (21) to (26).
"""

import sympy as sp

from fraccomp import Caputo, Model

# Susceptible, exposed, symptomatic, asymptomatic, recovered; the virus in the market.
S, E, I, A, R, M = sp.symbols("S E I A R M")
mu, N0, Pi, eta, psi, eta_w, theta, omega = sp.symbols("mu N0 Pi eta psi eta_w theta omega")
rho, tau, tau_a, Q, Omega, pi, alpha = sp.symbols("rho tau tau_a Q Omega pi alpha")

N = S + E + I + A + R
incidence = eta * S * (I + psi * A) / N + eta_w * S * M

model = Model(
    equations={
        S: Pi - mu * S - incidence,
        E: incidence - ((1 - theta) * omega + theta * rho + mu) * E,
        I: (1 - theta) * omega * E - (tau + mu) * I,
        A: theta * rho * E - (tau_a + mu) * A,
        R: tau * I + tau_a * A - mu * R,
        M: Q * I + Omega * A - pi * M,
    },
    operator=Caputo(alpha),
    parameters={
        mu: 1 / (76.79 * 365),
        N0: 8266000,
        Pi: mu * N0,
        eta: 0.05,
        psi: 0.02,
        eta_w: 1.231e-6,
        theta: 0.1243,  # Table 1 prints 0.1234, which does not give the paper's R0
        omega: 0.00047876,
        rho: 0.005,
        tau: 0.09871,
        tau_a: 0.854302,
        Q: 0.000398,
        Omega: 0.001,  # missing from Table 1
        pi: 0.01,  # the rate at which the virus is removed
        alpha: 0.9,  # not from the paper, nor is t_end
    },
    initial={S: 8065518, E: 200000, I: 282, A: 200, R: 0, M: 50000},
    t_end=100,
    infected=[E, I, A, M],
)
