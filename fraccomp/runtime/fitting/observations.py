"""The data of a fit: what each column observes, and how much each of its values counts."""

import ast
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fraccomp.errors import FraccompError, nearest, raise_faults, warn
from fraccomp.runtime.model.definition import Definition
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.problem import arguments
from fraccomp.tables.series import Reading, Series, read_series

_LONGEST_SUM = 2_000  # characters


class Channel(NamedTuple):
    """One column, without its gaps."""

    column: str
    target: str
    terms: Floats  # the multiple of each state and output that it observes
    places: np.ndarray  # of its times among all
    values: Floats
    root_weights: Floats
    log: bool


class Observations(NamedTuple):
    times: Floats  # distinct, and in order
    channels: tuple[Channel, ...]
    weighted: bool
    t_end: float
    origin: str | None
    time_column: str
    warnings: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return sum(len(channel.values) for channel in self.channels)


def read_observations(
    model: Definition, data: Any, observe: Any, weights: Any, sigma: Any, log: Any, t_end: Any, reading: Reading
) -> Observations:
    if not isinstance(observe, Mapping) or not observe:
        raise FraccompError('observe must be a dict from column to state or output, such as {"cases": "I"}.')
    targets = {str(column): arguments.name_of(target) for column, target in observe.items()}
    terms = {column: _terms(model, target) for column, target in targets.items()}
    spread, logged = _spread(targets, weights, sigma), _logged(targets, log)
    series = read_series(
        data, dict.fromkeys([*targets, *(by for by in spread.values() if isinstance(by, str))]), reading
    )
    end = np.inf if t_end is None else arguments.positive(t_end, "t_end")

    found = {}
    for column in targets:
        values, is_log = series.columns[column], column in logged
        kept = np.isfinite(values) & (series.times <= end)
        if is_log and (dropped := int((kept & (values <= 0)).sum())):
            warn(f"{dropped} of the values of '{column}' are not positive, so a log scale leaves them out.")
            kept &= values > 0
        roots = _root_weights(series, column, spread.get(column, 1.0), kept, sigma is not None)
        kept &= roots > 0
        if not kept.any():
            raise FraccompError(f"The column '{column}' has no values to fit{' up to t_end' * (t_end is not None)}.")
        found[column] = series.times[kept], values[kept], (roots * (values if is_log and sigma else 1))[kept]
    times = np.unique(np.concatenate([own for own, _, _ in found.values()]))
    if times[-1] == 0:
        raise FraccompError("All the data are at t = 0. Check the column of times, or name it with time (--time).")
    channels = tuple(
        Channel(column, targets[column], terms[column], times.searchsorted(own), values, roots, column in logged)
        for column, (own, values, roots) in found.items()
    )
    end = float(times[-1]) if t_end is None else end
    return Observations(times, channels, bool(spread), end, series.origin, series.time_column)


def _spread(targets: Mapping[str, str], weights: Any, sigma: Any) -> dict[str, Any]:
    if weights is not None and sigma is not None:
        raise FraccompError("Both weights and sigma are given. A weight is 1/sigma^2, so give one of them.")
    argument, given = ("weights", weights) if sigma is None else ("sigma", sigma)
    if given is not None and not isinstance(given, Mapping):
        raise FraccompError(f"{argument} must be a dict from an observed column to a number or to another column.")
    spread = {str(column): by for column, by in (given or {}).items()}
    faults = [
        f"'{name}' in {argument} is not observed.{nearest(name, targets)}" for name in spread if name not in targets
    ]
    raise_faults(
        faults
        or [f"sigma lacks '{name}'. Give it for every column." for name in targets if sigma and name not in spread]
    )
    return {
        column: by if isinstance(by, str) else arguments.positive(by, f"{argument}['{column}']")
        for column, by in spread.items()
    }


def _logged(targets: Mapping[str, str], log: Any) -> set[str]:
    if isinstance(log, str) or not isinstance(log, Iterable):
        log = [log] if isinstance(log, str) else targets if log else ()
    names = [*map(str, log)]
    raise_faults(
        [f"'{name}' in log is not an observed column.{nearest(name, targets)}" for name in names if name not in targets]
    )
    return set(names)


def _root_weights(series: Series, column: str, by: str | float, kept: np.ndarray, is_sigma: bool) -> Floats:
    given = series.columns[by] if isinstance(by, str) else np.full(len(kept), by)
    if (bad := kept & ~(given > 0 if is_sigma else given >= 0)).any():
        needed = "a standard deviation above 0" if is_sigma else "a weight of 0 or more"
        raise FraccompError(f"'{column}' has a value at t = {series.times[bad][0]:g}, so '{by}' needs {needed} there.")
    return np.where(kept, given, 1.0) ** (-1.0 if is_sigma else 0.5)


def _terms(model: Definition, target: str) -> Floats:
    """The text is parsed, never run. A value is a number, or a row of multiples."""
    names = (*model.states, *model.outputs)
    if target in names:
        return np.eye(1, len(names), names.index(target))[0]
    as_parsed = {unicodedata.normalize("NFKC", name): name for name in names}

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Name(name) if name in as_parsed:
                return _terms(model, as_parsed[name])
            case ast.Name(name):
                raise FraccompError(f"'{name}' in observe is no state or output of {model.name}.{nearest(name, names)}")
            case ast.Constant(int() | float() as number):
                return np.float64(number)
            case ast.UnaryOp(ast.USub(), operand):
                return -value(operand)
            case ast.BinOp(first, operation, second):
                left, right = value(first), value(second)
                if isinstance(operation, ast.Add | ast.Sub) and left.ndim == right.ndim:
                    return left + right if isinstance(operation, ast.Add) else left - right
                if isinstance(operation, ast.Mult) and left.ndim + right.ndim < 2:
                    return left * right
                if isinstance(operation, ast.Div) and not right.ndim and right:
                    return left / right
        raise ValueError

    try:
        terms = value(ast.parse(target.strip() if len(target) <= _LONGEST_SUM else "", mode="eval").body)
        if terms.ndim and np.isfinite(terms).all():
            return terms
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        pass
    raise FraccompError(
        f"'{target}' in observe is no state or output, nor a sum of their multiples such as 1000*({names[0]} + "
        f"{names[-1]}). A name in a sum has only letters, digits and _. For anything else, add an output "
        "to the spec."
    )
