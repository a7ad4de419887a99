"""The forward-backward sweep: solve the states, then the costates, then move the controls towards their laws."""

import numpy as np

from fraccomp.errors import SolverError
from fraccomp.runtime.control.hamiltonian import Hamiltonian
from fraccomp.runtime.control.objective import Evaluation, Objective
from fraccomp.runtime.control.outcome import Outcome, Settings

_FIRST_SHARE, _LEAST_SHARE = 0.5, 1e-9
# The laws hold on the grid only to its error, so their fixed point is not quite the least cost.
_TOLERATED_RISE = 1e-3


def sweep(objective: Objective, start: Evaluation, settings: Settings) -> Outcome:
    at, share, last_move = start, settings.relaxation or _FIRST_SHARE, None
    for iteration in range(settings.max_iterations + 1):
        hamiltonian = Hamiltonian(objective, at)
        residual = hamiltonian.residual(at.controls, hamiltonian.slopes)
        if residual <= settings.tolerance or iteration == settings.max_iterations:
            break
        move = hamiltonian.by_the_laws() - at.controls
        if settings.relaxation is None and last_move is not None:
            # Aitken's rule: the share that would have cancelled the last move, were the sweep linear.
            weighted = objective.weights[:, None] * hamiltonian.curvatures * (move - last_move)
            estimate = -share * np.vdot(weighted, last_move) / (np.vdot(weighted, move - last_move) or np.inf)
            share = min(1.0, 4 * share, estimate if estimate > 0 else 2 * share)
        last_move = move
        while share >= _LEAST_SHARE:
            try:
                trial = objective.value_and_gradient(objective.with_controls(at.controls + share * move))
                if settings.relaxation is not None or trial.cost <= at.cost + _TOLERATED_RISE * at.size:
                    at = trial
                    break
            except SolverError:
                if settings.relaxation is not None:
                    return Outcome(at, iteration, residual)
            share /= 3
        else:
            break
    return Outcome(at, iteration, residual)
