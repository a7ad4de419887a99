"""The SEQIMRP model of prevention campaigns, with a proportional derivative.

Razzaq et al. (2021), doi:10.1016/j.rinp.2020.103715, equations (6).
"""

import sympy as sp

from fraccomp import Model, OptimalControl, Proportional

# Susceptible, exposed, quarantined, infected, isolated, recovered, protected.
S, E, Q, I, M, R, P = sp.symbols("S E Q I M R P")
beta, gamma, eta, sigma, rho, psi_Q, psi_M, alpha = sp.symbols("beta gamma eta sigma rho psi_Q psi_M alpha")
r_S, k_S, d_S, d_E, d_Q, d_I, d_R, d_P = sp.symbols("r_S k_S d_S d_E d_Q d_I d_R d_P")
# Masks, social distancing, clean hands, supportive care.
mm, sd, ch, sc = sp.symbols("mm sd ch sc")

prevention = mm + sd + ch
with_care = prevention + sc

model = Model(
    # The operator supplies the 1/alpha and the (1 - alpha) terms that (6) writes out.
    equations={
        S: r_S * S * (1 - S / k_S) - beta * S * I - (prevention + d_S) * S,
        E: beta * S * I - (prevention + gamma + d_E) * E,
        Q: gamma * E - (with_care + eta + psi_Q + d_Q) * Q,
        I: eta * Q - (with_care + sigma + d_I) * I,
        M: sigma * I - (with_care + psi_M + rho) * M,  # the paper's (1) has rho M twice
        R: psi_Q * Q + psi_M * M - (prevention + d_R) * R,
        P: prevention * (S + E + R) + with_care * (Q + I + M) - d_P * P,
    },
    operator=Proportional(alpha),
    parameters={
        beta: 14.781,
        sigma: 0.0714,
        psi_Q: 0.11624,
        psi_M: 0.33029,
        r_S: 30,
        k_S: 1e5,
        d_S: 0.15,
        d_E: 0.84,
        d_Q: 0.84,
        d_I: 0.9,
        # These five depart from Table 1. They are the values that give Tables 3 and 4.
        gamma: 1.8887e-6,
        eta: 13.266,
        rho: 1.782e-4,
        d_R: 0.11,
        d_P: 0.25,
        alpha: 0.95,  # not from the paper, nor are the controls' bounds
    },
    initial={S: 111, E: 0, Q: 0, I: 2, M: 0, R: 0, P: 0},
    t_end=30,
    infected=[E, Q, I, M],
    control=OptimalControl(
        controls={mm: (0, 1), sd: (0, 1), ch: (0, 1), sc: (0, 1)},
        running_cost=200 * I**2 + 100 * mm**2 + 20 * sd**2 + 150 * ch**2 + 300 * sc**2,
    ),
)
