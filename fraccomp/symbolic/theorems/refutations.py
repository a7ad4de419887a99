"""Global stability fails at the model's values if there is another equilibrium, or if this one is unstable."""

import sympy as sp

from fraccomp.symbolic.analysis import Analysis
from fraccomp.symbolic.theorems import disease_free, numbers
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.points import Equilibrium, closed_forms, name_of_point
from fraccomp.symbolic.theorems.reduction import reduced
from fraccomp.symbolic.theorems.theorem import Theorem
from fraccomp.typeset.sentences import say


def infection_persists_below_one(analysis: Analysis) -> Theorem | None:
    draft = Draft(analysis, nonnegative=False)
    draft.general, scenario, reduction = False, analysis.scenario, disease_free.require_a_linearisation(draft)
    r0 = scenario.number(draft.spelt_out(analysis.r0))
    points = (point for form in closed_forms(analysis) for point in numbers.nonnegative_points(analysis, form))
    endemic = (
        [point for point in points if any(point[state] > 0 for state in scenario.system.infected)]
        if 0 <= r0 < 1
        else []
    )
    if not endemic:
        return None
    stable = [point for point in endemic if numbers.is_stable(reduction.scenario, point)]
    draft.say(
        "There is @ endemic equilibrium at @, and a solution that starts there stays there.",
        "a stable" if stable else "an",
        numbers.as_equations((stable or endemic)[0]),
    )
    claim = say(
        "the disease-free equilibrium @ is not globally stable, although @ is below 1.",
        *(name_of_point(analysis, 0), sp.Eq(analysis.r0, sp.Float(f"{r0:.3g}"), evaluate=False)),
    )
    return draft.theorem(disease_free.GLOBAL, [claim], None, "refuted")


def infection_invades(analysis: Analysis, title: str) -> Theorem | None:
    draft = Draft(analysis, nonnegative=False)
    draft.general, scenario = False, disease_free.require_a_linearisation(draft).scenario
    point = {state: scenario.number(value) for state, value in (analysis.disease_free or {}).items()}
    r0 = scenario.number(draft.spelt_out(analysis.r0))
    if not (r0 > 1 and numbers.is_stable(scenario, point) is False):
        return None
    value = sp.Eq(analysis.r0, sp.Float(f"{r0:.4g}"), evaluate=False)
    draft.say("As @, the Jacobian there has a positive eigenvalue. Apply @.", value, draft.lemma("linearisation"))
    return draft.theorem(
        title, [say("the disease-free equilibrium @ is unstable.", name_of_point(analysis, 0))], None, "refuted"
    )


def does_not_attract(analysis: Analysis, point: Equilibrium) -> Theorem | None:
    draft = Draft(analysis, nonnegative=False)
    draft.general, scenario = False, reduced(draft).scenario
    points = (each for form in closed_forms(analysis) for each in numbers.nonnegative_points(analysis, form))
    positive = [each for each in points if min(each.values()) > 0]
    if len(positive) > 1:
        draft.say("There is one positive equilibrium at @, and another at @.", *map(numbers.as_equations, positive[:2]))
    elif positive and numbers.is_stable(scenario, positive[0]) is False:
        draft.say(
            "It lies at @, where an eigenvalue of the Jacobian breaks Matignon's criterion. By @, it is unstable.",
            *(numbers.as_equations(positive[0]), draft.lemma("linearisation")),
        )
    else:
        return None
    claim = say("@ is not globally stable.", point.description)
    return draft.theorem(point.title("global"), [claim], None, "refuted")
