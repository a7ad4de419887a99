"""Ulam-Hyers stability: a function that nearly solves the model stays near its solution."""

import math
from typing import NamedTuple

import mpmath

from fraccomp.symbolic.analysis import Analysis
from fraccomp.symbolic.contraction import logarithmic_norm
from fraccomp.symbolic.scenario import Scenario
from fraccomp.symbolic.theorems.existence import existence_draft
from fraccomp.symbolic.theorems.jump import has_a_local_term
from fraccomp.symbolic.theorems.lemmas import local_weight
from fraccomp.symbolic.theorems.theorem import Shadows, Theorem
from fraccomp.typeset.sentences import say

TITLE = "Ulam-Hyers stability"
_mp = mpmath.mp.clone()
_mp.dps = 30
_ASYMPTOTIC = 60  # z^(1/k), past which the exponential alone has all the digits


class Constant(NamedTuple):
    """`rate` is what stands for the Lipschitz constant in it. `value` has no limit of size."""

    value: mpmath.mpf
    rate: float


def ulam_hyers(analysis: Analysis) -> Theorem:
    draft, scenario, notation = existence_draft(analysis)[0], analysis.scenario, analysis.notation
    draft.steps, draft.certificates = [], []
    end, constant, lipschitz = (
        notation.name("end", "T", "tau"),
        notation.name("UH", "C", "Theta"),
        notation.name("Lipschitz", "L", "M"),
    )
    local, form = has_a_local_term(scenario), scenario.system.operators[scenario.states[0]]._integral_form()
    statement = [
        say(
            r"the model is Ulam-Hyers stable on each interval $[0, @]$. That is, let $\mathbf{y}$ keep to a compact convex "
            r"set on which @ holds, with $|\mathrm{D} \mathbf{y} - \mathbf{f}(\mathbf{y})| \le \varepsilon$. Then the "
            r"solution $\mathbf{x}$ with the same initial values has $|\mathbf{y} - \mathbf{x}| \le @ \varepsilon$",
            end,
            "the proof of existence",
            constant,
        )
    ]
    if len(scenario.system.distinct_operators) == 1:
        order, memory = form.kernel_order, form.memory
        if local:
            weight = local_weight(analysis, scenario.system.operators[scenario.states[0]])
            lipschitz = draft.where[-1].left
            memory, damping = notation.abbreviation(memory, weight.name.replace("_0", "_1")), 1 - weight * lipschitz
            draft.where.insert(
                1, draft.where[0]._replace(left=memory, right=form.memory, value=scenario.number(form.memory))
            )
            formula = say(
                r"$@ = (\mathrm{E}_{@}(@)/(@) - 1)/@$",
                constant,
                order,
                memory * lipschitz * end**order / damping,
                damping,
                lipschitz,
            )
        else:
            formula = say(
                r"$@ = (\mathrm{E}_{@}(@) - 1)/@$", constant, order, memory * lipschitz * end**order, lipschitz
            )
        meaning = (
            say("in the norm for which @ was found", lipschitz)
            if local
            else say(r"and @ is a Lipschitz constant of $\mathbf{f}$ on that set", lipschitz)
        )
        statement = [
            say(
                r"@, where @. Here $\mathrm{E}$ is the Mittag-Leffler function, @.",
                statement[0],
                formula,
                meaning if not local else say("and lengths are @", meaning),
            )
        ]
    else:
        statement = [
            say(r"@, where @ depends on @ and on a Lipschitz constant @ alone.", statement[0], constant, end, lipschitz)
        ]
    one_sided = scenario.share_an_operator(scenario.states)
    if one_sided:
        draft.say(
            r"Let $\mathbf{e} = \mathbf{y} - \mathbf{x}$. A norm is convex, so @ gives "
            r"$\mathrm{D} |\mathbf{e}| \le @ |\mathbf{e}| + \varepsilon$@. The linear equation with that right side has the "
            r"solution $@ \varepsilon$ at $t = @$, and less before. It bounds $|\mathbf{e}|$, by Gronwall's inequality for "
            "fractional integrals.",
            draft.lemma("convexity"),
            lipschitz,
            "" if local else say(". Any bound on the logarithmic norm of the Jacobian may stand for @ here", lipschitz),
            constant,
            end,
        )
    else:
        draft.say(
            r"Subtract the integral equations of $\mathbf{y}$ and $\mathbf{x}$. On $[0, @]$ each kernel is at most a "
            r"multiple of that of the lowest order, so $|\mathbf{y} - \mathbf{x}|$ is at most that multiple of the "
            r"fractional integral of $@ |\mathbf{y} - \mathbf{x}| + \varepsilon$. Gronwall's inequality for fractional "
            "integrals gives the bound.",
            end,
            lipschitz,
        )
    return draft.theorem(TITLE, statement, Shadows())


def constant_of(analysis: Analysis, t_end: float) -> Constant:
    """In the maximum norm, for the region that holds the initial values. Infinite if the Jacobian has no bound."""
    scenario, invariance = analysis.scenario, analysis.invariance
    options = [(analysis.lipschitz_bound, 1)]
    if scenario.share_an_operator(scenario.states) and analysis.lipschitz_bound < math.inf:
        assumptions, caps = invariance.on_visited()
        for by_columns, factor in ((False, 1), (True, len(scenario.states))):
            options.append((scenario.number(logarithmic_norm(assumptions.copy(), caps, by_columns=by_columns)), factor))
    found = (
        Constant(factor * _response(scenario, rate, t_end), rate) for rate, factor in options if not math.isnan(rate)
    )
    return min(found, key=lambda each: each.value)


def _response(scenario: Scenario, rate: float, t_end: float) -> mpmath.mpf:
    """The solution of D u = rate u + 1 from 0. With several operators, a bound on it."""
    forms = [tuple(map(scenario.number, each._integral_form()[:3])) for each in scenario.system.distinct_operators]
    local, order = max(form[0] for form in forms), min(form[2] for form in forms)
    scale = max(c1 * _mp.mpf(t_end) ** k * _mp.gamma(order) / _mp.gamma(k) for _, c1, k in forms)
    if rate == math.inf or local * rate >= 1:
        return _mp.inf
    damping = 1 - _mp.mpf(local) * rate
    return (local + scale / damping * _mittag_leffler(order, rate * scale / damping)) / damping


def _mittag_leffler(order: float, z: mpmath.mpf) -> mpmath.mpf:
    """(E(z) - 1)/z, which is E with the second index 1 + order."""
    if z > 0 and (exponent := z ** (1 / _mp.mpf(order))) > _ASYMPTOTIC:
        return _mp.exp(exponent) / (order * z)
    if z < -1:
        return _mp.invertlaplace(lambda s: 1 / (s * (s**order - z)), 1, method="talbot")
    terms = int((3 * _ASYMPTOTIC + 30) / max(order, 0.01))
    return _mp.fsum(z**n * _mp.rgamma(order * (n + 1) + 1) for n in range(terms))
