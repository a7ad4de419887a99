"""Theorems with their proofs, and whether the model's values meet their hypotheses."""

from collections.abc import Iterator

import sympy as sp

from fraccomp.report.analysis import equilibria
from fraccomp.report.analysis.study import Study
from fraccomp.symbolic.theorems.lemmas import lemmas, setting
from fraccomp.symbolic.theorems.theorem import Passage, Theorem
from fraccomp.typeset.document import Block, Formula, InOrder, Proposition
from fraccomp.typeset.text import formula_text


def setting_and_lemmas(study: Study) -> Iterator[Block]:
    theorems = [*study.derivation._well_posedness.values(), *study.derivation._stability.values()]
    if any(each.verdict != "undecided" for each in theorems):
        yield from setting(study.analysis)
        yield from lemmas(set().union(*(each._lemmas for each in theorems)))


def local_stability(study: Study) -> Iterator[Block]:
    yield from _of_stability(study, local=True)
    yield from equilibria.local_stability(study)


def global_stability(study: Study) -> Iterator[Block]:
    yield from _of_stability(study, local=False)


def theorem_blocks(study: Study, name: str, theorem: Theorem, *, short: bool = False) -> Iterator[Block]:
    """With `short`, its formulas use the names of the exit rates."""
    data = {key: getattr(theorem, key) for key in ("verdict", "general", "applies", "claim", "proof")}
    study.data.setdefault("theorems", {})[name] = data | {"hypotheses": list(map(formula_text, theorem.hypotheses))}
    for block in theorem._blocks():
        if isinstance(block, Proposition) and short:
            block = block._replace(statement=_shortened(study, block.statement), proof=_shortened(study, block.proof))
        yield block
    if theorem.general and len(theorem.hypotheses) > len(study.analysis.invariance.assumptions.standing):
        yield f"The model's values {'meet' if theorem.applies else 'do not meet'} these hypotheses."


def _of_stability(study: Study, *, local: bool) -> Iterator[Block]:
    for name, theorem in study.derivation._stability.items():
        if name.endswith("_local") == local:
            yield from theorem_blocks(study, name, theorem, short=True)


def _shortened(study: Study, passage: Passage) -> Passage:
    def short(formula: Formula) -> Formula:
        if isinstance(formula.right, InOrder):
            return formula._replace(right=InOrder(*map(study.short, formula.right.args)))
        return formula._replace(right=study.short(formula.right)) if isinstance(formula.right, sp.Expr) else formula

    return [short(each) if isinstance(each, Formula) else each for each in passage]
