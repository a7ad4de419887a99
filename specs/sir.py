"""An SIR epidemic with memory."""

import sympy as sp

from fraccomp import Caputo, Model

S, I, R, beta, gamma, alpha = sp.symbols("S I R beta gamma alpha")

model = Model(
    equations={S: -beta * S * I, I: beta * S * I - gamma * I, R: gamma * I},
    operator=Caputo(alpha),
    parameters={beta: 0.5, gamma: 0.1, alpha: 0.9},
    initial={S: 0.99, I: 0.01, R: 0},
    t_end=160,
    infected=[I],
    outputs={"incidence": beta * S * I},
)
