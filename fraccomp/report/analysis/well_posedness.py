"""Conserved totals, positivity, the invariant region and uniqueness."""

import math
from collections.abc import Iterator

import sympy as sp

from fraccomp.report.analysis.study import LONGEST_FORMULA, Study, statement_data, verdicts
from fraccomp.symbolic.arithmetic import node_count
from fraccomp.symbolic.conservation import sum_of
from fraccomp.symbolic.contraction import contraction
from fraccomp.typeset.document import Block, Formula
from fraccomp.typeset.text import formula_text

_MOST_SHOWN = 12


def well_posedness(study: Study) -> Iterator[Block]:
    invariance, data = study.analysis.invariance, study.data
    totals = [sum_of(total) for total in study.analysis.totals]
    data["conserved_totals"] = list(map(formula_text, totals))
    yield (
        f"Conserved{f', of {len(totals)} totals' * (len(totals) > _MOST_SHOWN)}:"
        if totals
        else "No sum of states is conserved."
    )
    for total in totals[:_MOST_SHOWN]:
        yield Formula(sp.Eq(total, sp.Float(total.xreplace(invariance.start)), evaluate=False))

    data["positivity"] = {state.name: statement_data(each) for state, each in invariance.positivity.items()}
    unsettled = [each for each in invariance.positivity.values() if each.verdict != "proved"]
    if unsettled:
        yield f"Positivity is proved for {len(invariance.positivity) - len(unsettled)} of the states. For the rest:"
        yield verdicts(unsettled[:_MOST_SHOWN])
    else:
        general = all(each._general for each in invariance.positivity.values())
        yield (
            f"Positivity is proved {'for all non-negative parameters' if general else 'at these values'}: no state's "
            "rate is negative where that state is 0 and the others are not negative."
        )

    caps = invariance.caps
    data["invariant_region"] = [formula_text(cap.relation()) for cap in caps]
    if caps:
        yield "At these values it is proved that a solution stays in the region where no state is negative and"
        for cap in caps[:_MOST_SHOWN]:
            limit = study.short(cap.limit)
            limit = limit if node_count(limit) <= LONGEST_FORMULA else sp.Float(study.number(cap.limit))
            yield Formula(cap._replace(limit=limit).relation())
        if not invariance.region.holds(invariance.start):
            yield "The initial values lie outside it, so the Lipschitz bound is for a region that is wider."
    else:
        yield "No bounded invariant region was found."
    yield from study.attempt(_uniqueness(study), "the Lipschitz bound")


def _uniqueness(study: Study) -> Iterator[Block]:
    study.data["lipschitz_bound"] = bound = study.analysis.lipschitz_bound
    if bound == math.inf:
        yield "No Lipschitz bound was found: some state is unbounded as far as is known, or some rate is not smooth."
        return
    where = " there" if study.analysis.invariance.caps else ""
    yield f"In the maximum norm, L = {bound:.6g} is a Lipschitz bound{where}."
    if study.request.t_end is None and study.system.t_end is None:
        return
    found = contraction(study.scenario, bound, study.module._model.end_time(study.request.t_end, study.request.params))
    study.data["contraction"] = {
        "constant": found.constant,
        "longest": found.longest,
        **statement_data(found.statement),
    }
    yield (
        "As an integral equation, the model has a local term of weight c0, and an integral of order a and weight c1. "
        "Up to the time T, the contraction condition is L (c0 + c1 T^a/Gamma(a + 1)) < 1:"
    )
    yield verdicts([found.statement])
