"""A sweep and its sensitivities, as documents and as data."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fraccomp.runtime.guards.size import require_memory
from fraccomp.runtime.sweeps.result import Sweep
from fraccomp.typeset.document import Block, Document, Section, Table, label

if TYPE_CHECKING:
    from fraccomp.runtime.sweeps.sensitivity import Sensitivity

_MOST_RUNS_LISTED = 30
_BYTES_PER_JSON_NUMBER = 80


def sweep_document(sweep: Sweep) -> Document:
    count, shown = math.prod(sweep.shape), sweep._by_run()
    if count > _MOST_RUNS_LISTED:
        headings, spread = sweep._spread()
        table = Table(headings, [[name, *(f"{value:.6g}" for value in values)] for name, *values in spread])
        return Document(f"Sweep of {sweep._description}", [Section("Over all runs", [table])])
    columns = [*sweep._design.values(np.arange(count)).values(), *shown.values()]
    rows = [[f"{value:.6g}" if np.isfinite(value) else "failed" for value in row] for row in np.transpose(columns)]
    blocks: list[Block] = [f"States and outputs are given at t = {sweep.t.max():g}."] if len(sweep.t) else []
    blocks.append(Table([*sweep._titles.values(), *shown], rows))
    return Document(f"Sweep of {sweep._description}", [Section("Runs", blocks)])


def error_sections(errors: list[float]) -> list[Section]:
    if not errors:
        return []
    which = f"{len(errors)} of the runs, at the ends of the ranges" if len(errors) > 1 else "one run"
    return [Section("Error", [f"Against finer solves of {which}, the largest relative error is {max(errors):.1e}."])]


def sweep_data(sweep: Sweep) -> dict[str, Any]:
    require_memory(_BYTES_PER_JSON_NUMBER * sum(sweep[name].size for name in sweep), "Keep less, or use CSV.")
    return {
        "shape": list(sweep.shape),
        "axes": [{name: values.tolist() for name, values in axis.items()} for axis in sweep._design.axes],
        "t": sweep.t.tolist(),
        "values": {name: sweep[name].tolist() for name in sweep},
        **_messages(sweep),
    }


def sensitivity_document(found: "Sensitivity") -> Document:
    headings: tuple[str, ...]
    if found.method == "sobol":
        title, headings = "Sobol indices", ("Input", "First order", "+/-", "Total", "+/-")
    else:
        title, headings = "Partial rank correlations", ("Input", "PRCC", "p-value")
    sections = []
    for name in found:
        table = found[name]
        styles = [".2g" if column == "p_value" else "z.3f" for column in table]
        rows = [(label(found.runs._titles[own]), *map(format, row, styles)) for own, row in table.iterrows()]
        sections.append(Section(name, [Table(headings, rows)]))
    return Document(f"{title} of {found.runs._description}", sections)


def sensitivity_data(found: "Sensitivity") -> dict[str, Any]:
    indices = {name: found[name].to_dict("index") for name in found}
    return {"method": found.method, "runs": found.runs.shape[0], "indices": indices, **_messages(found.runs)}


def _messages(sweep: Sweep) -> dict[str, Any]:
    return {
        kind: [{"index": list(index), "message": message} for index, message in messages.items()]
        for kind, messages in (("failures", sweep.failures), ("warnings", sweep.warnings))
    }
