"""A series solution as a document and as JSON."""

from typing import Any

import sympy as sp

from fraccomp.compiler.series.result import Series
from fraccomp.symbolic.series.powers import Algebra, NamingAlgebra
from fraccomp.typeset.document import Block, Document, Formula, InOrder, Section, Table
from fraccomp.typeset.text import formula_text


def series_document(series: Series, formulas: bool) -> Document:
    sections = [Section("Series", [*series._lines()])]
    algebra = NamingAlgebra(series._derivation._scenario)
    if formulas and (terms := series._formula_terms(algebra)) is not None:
        sums = [Formula(state, InOrder(*row)) for state, row in terms.items()]
        definitions = [Formula(name, value) for name, value in algebra.definitions.items()]
        sections.append(Section("In the parameters", [*sums, "where", *definitions]))
    if series.constants:
        settings = series._settings
        rows = {"all": next(iter(series.constants.values()))} if settings.shared else series.constants
        residual = "the sum of the squared residuals" if settings.shared else "that state's squared residual"
        blocks: list[Block] = [
            f"Each row is put into all the series, and minimises the integral of {residual} from t = 0 to "
            f"{settings.fit_end:g}.",
            Table(
                ["state", *(f"C{at + 1}" for at in range(settings.terms))], [[name, *row] for name, row in rows.items()]
            ),
        ]
        sections.append(Section("Constants", blocks))
    ends = [[sp.Symbol(name), f"{end:.4g}" if end else "nowhere"] for name, end in series.valid_until_by_state.items()]
    meaning = "An error is measured against the state's largest magnitude on the interval."
    sections.append(Section("Where it holds", [f"{series._verdict()} {meaning}", Table(["state", "up to t"], ends)]))
    return Document(series._title(), sections, series._derivation._system.names)


def series_data(series: Series, formulas: bool) -> dict[str, Any]:
    def texts(terms: dict[sp.Symbol, list[sp.Expr]]) -> dict[str, str]:
        return {state.name: formula_text(InOrder(*row)) for state, row in terms.items()}

    terms = {state: series._rounded(total) for state, total in series._sums.items()}
    data = {
        "method": series.method,
        "terms": series._settings.terms,
        "expressions": texts(terms),
        "constants": {name: list(row) for name, row in series.constants.items()},
        "error": series.error,
        "valid_until": series.valid_until,
        "valid_until_by_state": series.valid_until_by_state,
    }
    if formulas:
        found = series._formula_terms(Algebra(series._derivation._scenario))
        data["formulas"] = found and texts(found)
    return data
