"""A coronavirus passing from bats to wild hosts, and through a market to people.

Iqbal, Baleanu, Ali, Younas and Riaz (2021), Fractional Analysis of Dynamical Novel COVID-19 by Semi-Analytical
Technique, equations (1) to (14). The values for bats and hosts are illustrative: the paper gives none.
"""

import sympy as sp

from fraccomp import Caputo, Model

S_b, E_b, I_b, R_b = sp.symbols("S_b E_b I_b R_b")
S_h, E_h, I_h, R_h = sp.symbols("S_h E_h I_h R_h")
S_p, E_p, I_p, A_p, R_p, M = sp.symbols("S_p E_p I_p A_p R_p M")
Pi_b, mu_b, eta_b, theta_b, tau_b = sp.symbols("Pi_b mu_b eta_b theta_b tau_b")
Pi_h, mu_h, eta_h, eta_bh, theta_h, tau_h = sp.symbols("Pi_h mu_h eta_h eta_bh theta_h tau_h")
Pi_p, mu_p, N0, eta_p, psi, eta_w, theta_p = sp.symbols("Pi_p mu_p N0 eta_p psi eta_w theta_p")
omega_p, rho_p, tau_p, tau_ap, b, Q_p, Omega_p, pi, alpha = sp.symbols(
    "omega_p rho_p tau_p tau_ap b Q_p Omega_p pi alpha"
)

N_b = S_b + E_b + I_b + R_b
N_h = S_h + E_h + I_h + R_h
N_p = S_p + E_p + I_p + A_p + R_p
bat_incidence = eta_b * S_b * I_b / N_b
host_incidence = eta_bh * S_h * I_b / N_h + eta_h * S_h * I_h / N_h
human_incidence = eta_p * S_p * (I_p + psi * A_p) / N_p + eta_w * S_p * M

model = Model(
    equations={
        S_b: Pi_b - mu_b * S_b - bat_incidence,
        E_b: bat_incidence - (mu_b + theta_b) * E_b,
        I_b: theta_b * E_b - (tau_b + mu_b) * I_b,
        R_b: tau_b * I_b - mu_b * R_b,
        S_h: Pi_h - mu_h * S_h - host_incidence,
        E_h: host_incidence - (mu_h + theta_h) * E_h,
        I_h: theta_h * E_h - (tau_h + mu_h) * I_h,
        R_h: tau_h * I_h - mu_h * R_h,
        S_p: Pi_p - mu_p * S_p - human_incidence,
        E_p: human_incidence - ((1 - theta_p) * omega_p + theta_p * rho_p + mu_p) * E_p,
        I_p: (1 - theta_p) * omega_p * E_p - (tau_p + mu_p) * I_p,
        A_p: theta_p * rho_p * E_p - (tau_ap + mu_p) * A_p,
        R_p: tau_p * I_p + tau_ap * A_p - mu_p * R_p,
        M: b * M * I_h / N_h + Q_p * I_p + Omega_p * A_p - pi * M,
    },
    operator=Caputo(alpha),  # the paper's derivative is the ordinary one
    parameters={
        # Not from the paper: the bats, the hosts, their initial values, b and t_end.
        Pi_b: 10_000 * mu_b,
        mu_b: 0.0005,
        eta_b: 0.3,
        theta_b: 0.2,
        tau_b: 0.1,
        Pi_h: 5_000 * mu_h,
        mu_h: 0.001,
        eta_h: 0.15,
        eta_bh: 0.02,
        theta_h: 0.2,
        tau_h: 0.1,
        b: 0.05,
        # The people and the market, as in reservoir.py, which notes where they depart from Table 1.
        mu_p: 1 / (76.79 * 365),
        N0: 8266000,
        Pi_p: mu_p * N0,
        eta_p: 0.05,
        psi: 0.02,
        eta_w: 1.231e-6,
        theta_p: 0.1243,
        omega_p: 0.00047876,
        rho_p: 0.005,
        tau_p: 0.09871,
        tau_ap: 0.854302,
        Q_p: 0.000398,
        Omega_p: 0.001,
        pi: 0.01,
        alpha: 1,
    },
    initial={
        **{S_b: 9_990, E_b: 0, I_b: 10, R_b: 0},
        **{S_h: 5_000, E_h: 0, I_h: 0, R_h: 0},
        **{S_p: 8065518, E_p: 200000, I_p: 282, A_p: 200, R_p: 0, M: 50000},
    },
    t_end=200,
    infected=[E_b, I_b, E_h, I_h, E_p, I_p, A_p, M],
)
