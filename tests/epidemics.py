"""Textbook epidemics, each with its R0 worked out by hand."""

import math

import sympy as sp

from fraccomp import Caputo, Model

S, E, I, A, R, V, B, C, D, J, X, Y, t = sp.symbols("S E I A R V B C D J X Y t")
beta, b2, gamma, sigma, mu, nu, Lambda, N, p, k, xi, alpha = sp.symbols(
    "beta b2 gamma sigma mu nu Lambda N p k xi alpha"
)
VALUES = {beta: 0.6, b2: 0.4, gamma: 0.1, sigma: 0.2, mu: 0.05, nu: 0.15, Lambda: 0.1, N: 1000, p: 0.3, k: 2, xi: 0.7}


def model(equations, infected, initial=None, values=None, operator=None, **more):
    start = dict.fromkeys(equations, 0) | (initial or {S: 0.99, I: 0.01})
    parameters = VALUES | {alpha: 0.9} | (values or {})
    return Model(equations, operator or Caputo(alpha), parameters, start, 100, infected=infected, **more)


def sir(incidence, removal=gamma * I, **more):
    """With births, so that S settles at 2."""
    return model({S: Lambda - incidence - mu * S, I: incidence - removal - mu * I, R: removal - mu * R}, [I], **more)


def seir(births, incidence, **more):
    equations = {S: births - incidence - mu * S, E: incidence - (sigma + mu) * E, I: sigma * E - (gamma + mu) * I}
    return model(equations | {R: gamma * I - mu * R}, [E, I], **more)


def closed(incidence, extra=None, **initial):
    start = {S: 990, I: 10} | {sp.Symbol(name): value for name, value in initial.items()}
    return model({S: -incidence, I: incidence - gamma * I, R: gamma * I} | (extra or {}), [I], start, {beta: 0.3})


def host_and_vector(among_hosts=0, **more):
    hosts, vectors = beta * S * Y + among_hosts * S * I, b2 * X * I
    equations = {S: mu - hosts - mu * S, I: hosts - (gamma + mu) * I, X: Lambda - vectors - nu * X, Y: vectors - nu * Y}
    return model(equations, [I, Y], {S: 1, I: 0.01, X: 1}, **more)


def backward_bifurcation():
    """Treatment that saturates: two endemic equilibria below R0 = 1."""
    return sir(beta * S * I, gamma * I + k * I / (1 + 50 * I))


ALL = S + E + I + R
VECTOR = 4 * 0.4 * (0.1 / 0.15) / 0.15
GROUPS = sp.symbols("S1:4"), sp.symbols("I1:4")


def groups(contact):
    (susceptible, infected), equations = GROUPS, {}
    for row, (s, i) in enumerate(zip(susceptible, infected, strict=True)):
        incidence = s * sum(contact(row, column) * other for column, other in enumerate(infected))
        equations |= {s: -incidence, i: incidence - gamma * i}
    return model(equations, infected, dict.fromkeys(susceptible, 0.9) | dict.fromkeys(infected, 0.1))


# Name to a function that makes the model, and R0.
EPIDEMICS = {
    "closed": (lambda: closed(beta * S * I / N), 3),
    "closed, with N a sum": (lambda: closed(beta * S * I / (S + I + R)), 3),
    "closed, with some immune": (lambda: closed(beta * S * I / N, S=700, R=290), 3),
    "closed, with a count of cases": (lambda: closed(beta * S * I / N, {C: beta * S * I / N}, C=10), 3),
    "guarded 0/0": (lambda: closed(sp.Piecewise((0, sp.Eq(S + I + R, 0)), (beta * S * I / (S + I + R), True))), 3),
    "no recovered state": (lambda: model({S: -beta * S * I, I: I * (beta * S - gamma)}, [I]), 6),
    "births equal deaths": (lambda: seir(mu, beta * S * I), 3.2),
    "births from the total": (lambda: seir(mu * ALL, beta * S * I / ALL), 3.2),
    "births at an equal rate": (lambda: seir(nu * ALL, beta * S * I, values={nu: 0.05}), 3.2),
    "plain numbers": (lambda: model({S: 0.1 - 0.6 * S * I - 0.05 * S, I: 0.6 * S * I - 0.15 * I}, [I]), 8),
    "saturated": (lambda: sir(beta * S * I / (1 + k * I)), 8),
    "media": (lambda: sir(beta * sp.exp(-k * I) * S * I), 8),
    "binomial": (lambda: sir(S * (1 - sp.exp(-beta * I))), 8),
    "harmonic mean": (lambda: sir(beta * S / (1 / I + 1 / k)), 8),
    "removable 0/0": (lambda: sir(beta * S * (1 - sp.exp(-k * I)) ** 2 / I), 32),
    "power 1": (lambda: sir(beta * S * I**p, values={p: 1}), 8),
    "clipped at 0": (lambda: sir(beta * sp.Max(S, 0) * sp.Max(I, 0)), 8),
    "treatment once infected": (lambda: sir(beta * S * I, sp.Piecewise((xi * I, I > 0), (0, True))), 1.6),
    "limited treatment": (lambda: sir(beta * S * I, sp.Min(xi * I, p)), 1.6),
    "saturated treatment": (backward_bifurcation, 1.2 / 2.15),
    "rates to the order": (lambda: sir(beta**alpha * S * I, gamma**alpha * I), 2 * 0.6**0.9 / (0.1**0.9 + 0.05)),
    "S eliminated": (lambda: model({I: beta * I * (1 - I - R) - gamma * I, R: gamma * I - nu * R}, [I], {I: 0.1}), 6),
    "host and vector": (host_and_vector, math.sqrt(VECTOR)),
    "host and vector, by hosts": (lambda: host_and_vector(new_infections={I: beta * S * Y}), VECTOR),
    "vector and contact": (lambda: host_and_vector(xi), (14 / 3 + math.sqrt((14 / 3) ** 2 + 4 * VECTOR)) / 2),
    "Ross": (
        lambda: model({I: beta * Y * (1 - I) - gamma * I, Y: b2 * I * (1 - Y) - nu * Y}, [I, Y], {I: 0.1}),
        4,
    ),
    "two strains": (
        lambda: model(
            {S: mu - S * (beta * I + b2 * J + mu), I: beta * S * I - gamma * I, J: b2 * S * J - mu * J}, [I, J]
        ),
        8,
    ),
    "split on infection": (
        lambda: model(
            {
                S: mu - beta * S * (I + xi * A) - mu * S,
                I: p * beta * S * (I + xi * A) - gamma * I,
                A: (1 - p) * beta * S * (I + xi * A) - nu * A,
            },
            [I, A],
        ),
        0.3 * 6 + 0.7 * 0.7 * 4,
    ),
    "relapse": (
        lambda: model(
            {
                S: mu - beta * S * I - mu * S,
                E: beta * S * I - (sigma + mu) * E + p * gamma * I,
                I: sigma * E - (gamma + mu) * I,
                R: (1 - p) * gamma * I - mu * R,
            },
            [E, I],
        ),
        0.6 * 0.2 / (0.25 * 0.15 - 0.2 * 0.03),
    ),
    "vertical": (
        lambda: model({S: Lambda - p * nu * I - beta * S * I - mu * S, I: beta * S * I + p * nu * I - sigma * I}, [I]),
        (1.2 + 0.045) / 0.2,
    ),
    "water": (
        lambda: model(
            {S: Lambda - beta * S * B / (k + B) - mu * S, I: beta * S * B / (k + B) - gamma * I, B: xi * I - nu * B},
            [I, B],
        ),
        0.6 * 0.7 / 0.015,
    ),
    "within host": (
        lambda: model(
            {S: Lambda - beta * S * V - mu * S, I: beta * S * V - gamma * I, V: N * gamma * I - k * V - beta * S * V},
            [I, V],
        ),
        1.2 * 1000 / 3.2,
    ),
    "leaky vaccine, closed": (
        lambda: model(
            {
                S: -beta * S * I - nu * S + mu * V + gamma * I,
                V: nu * S - mu * V - p * beta * V * I,
                I: beta * (S + p * V) * I - gamma * I,
            },
            [I],
        ),
        6 * (0.25 + 0.3 * 0.75),
    ),
    "logistic": (
        lambda: model({S: k * S * (1 - (S + I) / N) - beta * S * I / N - xi * S, I: beta * S * I / N - nu * I}, [I]),
        4 * 0.65,
    ),
    "Allee": (
        lambda: model({S: S * (S - p) * (k - S) - beta * S * I, I: beta * S * I - xi * I}, [I]),
        1.2 / 0.7,
    ),
    "a count of cases and of deaths": (
        lambda: model(
            {S: Lambda - beta * S * I - mu * S, I: beta * S * I - nu * I, C: beta * S * I, D: mu * S + nu * I}, [I]
        ),
        8,
    ),
    "a control written out": (lambda: sir(beta * S * I - p * beta * S * I), 5.6),
    "masks": (
        lambda: model(
            {
                S: mu - beta * (1 - p * X) * S * I - mu * S,
                E: beta * (1 - p * X) * S * I - sigma * E,
                I: sigma * E - gamma * I,
                X: nu * (1 - X) - mu * X,
            },
            [E, I],
        ),
        6 * (1 - 0.3 * 0.75),
    ),
    "S eliminated, multiplied out": (
        lambda: model({I: sp.expand(beta * I * (1 - I - V)) - gamma * I, V: nu * (1 - V) - mu * V}, [I], {I: 0.1}),
        1.5,
    ),
    "fast and slow, with lumped rates": (
        lambda: model(
            {
                S: mu - beta * S * I - mu * S,
                E: (1 - p) * beta * S * I - k * E,
                I: p * beta * S * I + sigma * E - nu * I,
            },
            [E, I],
        ),
        4 * (0.3 + 0.7 * 0.1),
    ),
    "closed, with a lumped rate": (
        lambda: model(
            {S: -beta * S * I, I: beta * S * I - nu * I, R: gamma * I, D: mu * I}, [I], {S: 0.6, I: 0.1, R: 0.2, D: 0.1}
        ),
        4,
    ),
    "closed, with a pathogen, in plain numbers": (
        lambda: model(
            {S: -0.002 * S * B, I: 0.002 * S * B - 0.2 * I, R: 0.2 * I, B: 0.1 * I - 0.5 * B},
            [I, B],
            {S: 990, I: 10, B: 5000},
        ),
        2,
    ),
    "a cycle of three": (lambda: groups(lambda i, j: gamma * [1, 2, 4][i] * int(j == (i + 2) % 3)), 2),
    "separable mixing": (lambda: groups(lambda i, j: [beta, b2, p][i] * [1, k, xi][j]), 10 * (0.6 + 0.8 + 0.21)),
    "a contact matrix of numbers": (lambda: groups(lambda i, j: beta * (1 + 2 * (i == j))), 30),
}
