"""R0, how it is reached, and what it depends on."""

import math
import re
from collections.abc import Iterator

import sympy as sp

from fraccomp.errors import FraccompError
from fraccomp.report.analysis.study import Study, statement_data, verdicts
from fraccomp.symbolic.arithmetic import node_count
from fraccomp.symbolic.epidemic import sensitivity as symbolic_sensitivity
from fraccomp.symbolic.matrices import Entries
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.theorems.disease_free import matrix_names
from fraccomp.symbolic.theorems.points import name_of_point
from fraccomp.typeset.document import Block, Entry, Formula, Matrix, Table, label
from fraccomp.typeset.sentences import say
from fraccomp.typeset.text import formula_text

_MOST_ENTRIES_SHOWN = 60
_MOST_INDICES = 300
_REMEDY = re.compile(r"[;.] [Gg]ive \w+_\w+ to [^.]*\.$")  # for the modeller, and not for the reader of a paper
_LONGEST_INDEX = 22  # nodes


def reproduction_number(study: Study) -> Iterator[Block]:
    reproduction, data = study.analysis.reproduction, study.data
    data["new_infections"] = {state.name: formula_text(new) for state, new in reproduction.infections.new.items()}
    data["r0"] = r0 = study.module.r0(**study.frozen)
    data["next_generation"] = study.module.next_generation(**study.frozen).tolist()
    yield Formula(_r0_label(study), None, r0)
    if shorthands := study.analysis.shorthands:
        yield "For the rates at which the infected states are left, write"
        yield from (Formula(name, rate) for name, rate in shorthands.items())
    yield from study.attempt(_formula(study), "R0")
    yield from study.attempt(_derivation(study), "the next-generation matrix")
    data["notes"] = notes = reproduction.notes()
    yield from (_REMEDY.sub(".", note) for note in notes) if study.request.for_a_paper else notes
    data["conditions"] = [statement_data(each) for each in study.derivation.r0_conditions]
    if all(each.verdict == "proved" for each in study.derivation.r0_conditions):
        yield "At the model's values, van den Driessche and Watmough's conditions A1 to A5 hold."
    else:
        yield "R0 = 1 is the threshold of stability under van den Driessche and Watmough's conditions:"
        yield verdicts(study.derivation.r0_conditions)


def _r0_label(study: Study) -> sp.Symbol:
    return label(f"{study.analysis.r0_stem}_0")


def _formula(study: Study) -> Iterator[Block]:
    reproduction = study.analysis.reproduction
    study.data["r0_formula"] = formula_text(reproduction.r0)
    names = study.analysis.strains
    formulas = (formula_text(radius.value) for radius in reproduction.radii)
    study.data["reproduction_numbers"] = {name.name: formula for name, formula in zip(names, formulas, strict=True)}
    if len(names) <= 1:
        yield "R0 is the spectral radius of the next-generation matrix:"
        yield study.formula(_r0_label(study), reproduction.r0)
        return
    yield "The next-generation matrix is reducible, so R0 is the largest of several numbers:"
    yield study.formula(_r0_label(study), sp.Max(*names, evaluate=False))
    for name, radius in zip(names, reproduction.radii[:_MOST_ENTRIES_SHOWN], strict=False):
        yield study.formula(name, radius.value, study.number(radius.value))


def _derivation(study: Study) -> Iterator[Block]:
    reproduction, data = study.analysis.reproduction, study.data
    infected, point, notation = reproduction.infected, reproduction.point, study.analysis.notation
    data["disease_free"] = {state.name: formula_text(value) for state, value in point.items()}
    if not study.is_small:
        yield "The model is too large to print its derivation. fraccomp.derive gives it."
        return
    occupied = any(value != 0 for value in point.values())
    yield say(
        "At the disease-free equilibrium @, every state is 0@",
        name_of_point(study.analysis, 0),
        " but" if occupied else ".",
    )
    for state, value in point.items():
        if value not in (0, state):
            yield study.formula(state, value, study.number(value))
    yield "The rates of new infection are"
    for state, new in reproduction.infections.new.items():
        if new != 0:
            yield study.formula(Entry(notation.name("new infection", "f", "phi", "psi"), state), new)
    names = dict(
        zip("FVK", (*matrix_names(study.analysis), notation.name("next generation", "K", "G", "Q")), strict=True)
    )
    yield say(
        "Let @ hold their derivatives there by @, and @ those of the other terms, negated. The next-generation matrix "
        "is $@ = @ @^{-1}$. Entries that are not shown are 0.",
        *(names["F"], list(infected), names["V"], names["K"], names["F"], names["V"]),
    )

    def matrix(name: str, entries: Entries) -> Block:
        data[f"{name}_formulas"] = [
            [formula_text(entries.get((row, column), sp.S.Zero)) for column in range(len(infected))]
            for row in range(len(infected))
        ]
        if len(entries) > _MOST_ENTRIES_SHOWN or node_count(*entries.values()) > 50 * _MOST_ENTRIES_SHOWN:
            return say("@ is too large to print.", names[name])
        return Matrix(names[name], infected, {at: study.short(entry) for at, entry in entries.items()})

    yield matrix("F", reproduction.new)
    yield matrix("V", reproduction.transitions)
    yield matrix("K", reproduction.matrix)


def sensitivity(study: Study) -> Iterator[Block]:
    if study.data["r0"] is None:
        return
    yield from study.attempt(_indices(study))
    study.data["r0_thresholds"] = {}
    for name in study.request.thresholds:
        yield from study.attempt(_threshold(study, name), "that value")


def _indices(study: Study) -> Iterator[Block]:
    symbols = study.scenario.values
    if len(symbols) > _MOST_INDICES:
        yield f"The model has more than {_MOST_INDICES} parameters. Call r0_sensitivity(names=[...]) of its module."
        return
    study.data["r0_sensitivity"] = indices = study.module.r0_sensitivity(**study.frozen)
    shown = sorted(
        (each for each in symbols if indices[each.name]), key=lambda each: -round(abs(indices[each.name]), 9)
    )
    formulas = _leading_formulas(study)
    if shown:
        yield "The index of p is (p/R0) dR0/dp: the per cent by which R0 moves when p rises by one per cent."
        rows = [(each, float(symbols[each]), round(indices[each.name], 9), formulas.get(each, "")) for each in shown]
        yield Table(("Parameter", "Value", "Index", "Formula" * bool(formulas)), rows)


def _leading_formulas(study: Study) -> dict[sp.Symbol, sp.Expr]:
    if not study.analysis.strains:
        return {}
    leading = max(study.analysis.reproduction.radii, key=lambda radius: study.number(radius.value))
    try:
        formulas = {p: study.short(x) for p, x in symbolic_sensitivity.indices([leading], study.scenario).items()}
    except NoClosedForm:
        return {}
    return {symbol: formula for symbol, formula in formulas.items() if node_count(formula) <= _LONGEST_INDEX}


def _threshold(study: Study, name: str) -> Iterator[Block]:
    study.data["r0_thresholds"][name] = value = study.module.r0_threshold(name, **study.frozen)
    symbol = next(each for each in study.scenario.values if each.name == name)
    yield "R0 is 1 at"
    try:
        formula = symbolic_sensitivity.threshold(study.analysis.reproduction.radii, symbol, study.scenario)
    except FraccompError:
        formula = sp.nan
    agrees = math.isclose(study.number(formula), value, rel_tol=1e-6)
    yield study.formula(symbol, formula, value) if agrees else Formula(symbol, None, value)
