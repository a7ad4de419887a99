"""The adjoint variables, and sums that are linear in them."""

from collections import defaultdict

import sympy as sp

from fraccomp.errors import FraccompError
from fraccomp.spec.functions import KINKS
from fraccomp.spec.scope import name_of
from fraccomp.symbolic.polynomials import shortest
from fraccomp.symbolic.scenario import Scenario

_MOST_FLOWS, _MOST_FLOWS_FACTORED = 200, 8


def costate(state: object) -> sp.Symbol:
    """The adjoint variable of a state, or of its name: lambda_S for S. It differs from any symbol of a model."""
    if (name := name_of(state)) is None:
        raise FraccompError(f'costate takes a state or its name, such as costate("S"), not {state!r:.60}.')
    return sp.Symbol(f"lambda_{name}", costate=True)


def is_costate(node: sp.Basic) -> bool:
    return node.is_Symbol and "costate" in node.assumptions0


def collected(total: sp.Expr) -> sp.Expr:
    """With S*lambda_S - S*lambda_R as S*(lambda_S - lambda_R), as papers write it."""
    by_factor: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
    for term in sp.Add.make_args(total):
        own, others = sp.sift(sp.Mul.make_args(term), lambda each: each.is_Number or is_costate(each), binary=True)
        by_factor[sp.Mul(*others)].append(sp.Mul(*own))
    return sp.Add(
        *(sp.Mul(factor, *sp.Add(*parts).as_content_primitive(clear=False)) for factor, parts in by_factor.items())
    )


def by_differences(total: sp.Expr, scenario: Scenario) -> sp.Expr:
    """With each flow once, times the difference of the costates that it joins: beta I (lambda_E - lambda_S)."""
    forms: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    costs = []
    for term in sp.Add.make_args(total):
        own, others = sp.sift(sp.Mul.make_args(term), is_costate, binary=True)
        if len(own) != 1:
            costs.append(term)
            continue
        for number, flow in (each.as_coeff_Mul() for each in _flows_in(sp.Mul(*others))):
            forms[flow] += number * own[0]
    flows: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
    for flow, form in forms.items():
        if form != 0:
            scale = form.as_ordered_terms()[0].as_coeff_Mul()[0]
            flows[sp.Add(*(term / scale for term in sp.Add.make_args(form)))].append(scale * flow)
    return sp.Add(*costs, *(_product(sp.Add(*each), form, scenario) for form, each in flows.items()))


def _flows_in(product: sp.Expr) -> list[sp.Expr]:
    """Its terms, multiplied out but for shares such as 1 - u."""
    terms = [sp.S.One]
    for factor in sp.Mul.make_args(product):
        is_share = factor.is_Add and factor.as_coeff_Add()[0] != 0 and not product.is_Add
        parts = [x for each in factor.args for x in _flows_in(each)] if factor.is_Add and not is_share else [factor]
        if len(terms) * len(parts) > _MOST_FLOWS:
            return [product]
        terms = [term * part for term in terms for part in parts]
    return terms


def _product(flows: sp.Expr, form: sp.Expr, scenario: Scenario) -> sp.Expr:
    if flows.is_Add and len(flows.args) <= _MOST_FLOWS_FACTORED and not flows.has(*KINKS):
        flows = shortest(flows, scenario)
    terms = sp.Add.make_args(flows)
    if all(term.could_extract_minus_sign() for term in terms):
        flows = sp.Add(*(-term for term in terms))
        return sp.Mul(flows, -form) if form.is_Add else sp.Mul(-1, flows, form)
    return flows * form
