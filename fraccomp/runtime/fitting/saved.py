"""A fit as a JSON file, and its values read back. Every key but those of format 1's first files may be absent."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from fraccomp.errors import FraccompError, abridged, warn
from fraccomp.runtime.problem.problem import Problem
from fraccomp.runtime.results.solution import Solution
from fraccomp.storage.files import replacing, with_nulls

FORMAT = 1
MAX_BYTES = 200_000_000

_PROBES = 7
_REMEDY = "Save one with fraccomp fit ... -o fit.json, or with fit.save."
_NUMBERS, _PAIR, _TEXTS, _BY_NAME = [float], (float, float), [str], {str: float}
_SUMMARY = {
    "params": _BY_NAME,
    "intervals": {str: _PAIR},
    "standard_errors": _BY_NAME,
    "aic": float,
    "converged": bool,
    "warnings": _TEXTS,
    "method": str,
    "steps": int,
}
_COLUMN = {
    "model": str,
    "log": bool,
    **dict.fromkeys(("t", "data", "fitted"), _NUMBERS),
    "noise?": str,
    "spread?": float,
    "residual?": _NUMBERS,
    "curve?": (_NUMBERS, _NUMBERS),
    "curve_at_order_one?": (_NUMBERS, _NUMBERS),
    "band?": dict.fromkeys(("t", "fitted", "low", "high"), _NUMBERS),
}
_SHAPE = {
    **_SUMMARY,
    **{"model": str, "level": float, "columns": {str: _COLUMN}, "order_one?": _SUMMARY},
    **dict.fromkeys(("origin?", "time_unit?", "time_column?", "no_comparison?", "band_from?"), str),
    **dict.fromkeys(("parameters?", "initial?"), _BY_NAME),
    **dict.fromkeys(("operators?", "varying_controls?"), _TEXTS),
    "arguments?": {"params": _BY_NAME, "initial": {str: object}},
    "t_end?": float,
    "probes?": [{"t": float, "states": _BY_NAME, "rates": _BY_NAME}],
    "searches?": (int, int),
    "order_test?": {"statistic": float, "p_value": float},
    "derived?": {str: dict.fromkeys(("estimate", "low", "high"), float)},
    "profiles?": {str: _PAIR},
    "posterior?": {"intervals": {str: _PAIR}, **dict.fromkeys(("params", "r_hat", "effective_size"), _BY_NAME)},
    "compared?": [{"operator": str, "aic": float, "params": _BY_NAME, "p_value?": float, "failure?": str}],
}


def read_fit(path: str | os.PathLike[str], module: Any) -> dict[str, dict[str, Any]]:
    """The `params` and `initial` of a saved fit, for this module's calls: module.solve(**read_fit(path, module))."""
    return arguments_for(read(Path(path)), module, Path(path))


def write(record: dict[str, Any], path: Path) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(with_nulls(record), allow_nan=False) + "\n", encoding="utf-8")


def read(path: Path) -> dict[str, Any]:
    try:
        with path.expanduser().open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise FraccompError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB for a saved fit.")
        record = json.loads(content)
    except OSError as error:
        raise FraccompError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError):
        raise FraccompError(f"{path} is no JSON file, and so no saved fit. {_REMEDY}") from None
    if isinstance(record, dict) and isinstance(record.get("format"), int) and record["format"] > FORMAT:
        raise FraccompError(
            f"{path} has format {record['format']}, which is later than this fraccomp knows. Upgrade it."
        )
    try:
        record = _checked(record, _SHAPE, "its content")
        if (
            not record["columns"]
            or not record["params"].keys() == record["intervals"].keys() == record["standard_errors"].keys()
        ):
            raise ValueError("'params'")
        for name, column in record["columns"].items():
            _complete(column, name)
    except (ValueError, OverflowError) as error:
        raise FraccompError(f"{path} is no saved fit: {error} is missing or wrong. {_REMEDY}") from None
    return record


def arguments_for(record: dict[str, Any], module: Any, path: Path) -> dict[str, dict[str, Any]]:
    """The estimates, and the values that the fit was given. It warns where the spec has changed since."""
    given = record.get("arguments") or {"params": {}, "initial": {}}
    values = given["params"] | given["initial"] | record["params"]
    values |= {
        name: [values[name], *own[1:]]
        for name, own in given["initial"].items()
        if name in record["params"] and isinstance(own, list)
    }
    if unknown := [name for name in values if name not in (*module.PARAMETERS, *module.CONTROLS, *module.STATES)]:
        raise FraccompError(
            f"{path} is a fit of {record['model']}, and sets {abridged(unknown, 6)}, which {module.NAME} does not "
            "have. Give the spec that was fitted."
        )
    found = {
        "params": {name: value for name, value in values.items() if name not in module.STATES},
        "initial": {name: value for name, value in values.items() if name in module.STATES},
    }
    model, problem = module._model.definition, module._model.read(t_end=1.0, **found).problem
    now = dict(zip(model.parameters, problem.parameters.tolist(), strict=False)) | dict(
        zip(model.states, problem.initial.tolist(), strict=True)
    )
    then = (record.get("parameters") or {}) | (record.get("initial") or {})
    changed = [name for name, value in then.items() if not math.isclose(now.get(name, value), value, rel_tol=1e-9)]
    if (record.get("operators") or None) not in (None, [title for title, _, _ in model.operators]):
        changed.insert(0, "the operator")
    if not changed and not all(_agrees(problem, probe) for probe in record.get("probes") or ()):
        changed.append("its equations")
    if changed:
        warn(
            f"The spec differs from the one that {path} was fitted with, in {abridged(changed, 6)}. The estimates may "
            "not hold for it: fit again."
        )
    elif record["model"] != module.NAME:
        warn(f"{path} is a fit of {record['model']}, not of {module.NAME}. Its values are used by their names.")
    if varying := record.get("varying_controls"):
        warn(
            f"{path} was fitted with {abridged(varying, 6)} varying in time, which it does not hold. Give the same "
            "controls again."
        )
    if not record["converged"]:
        warn(f"The search of {path} did not converge, so its values are no estimates. Fit again.")
    return found


def probes(problem: Problem, solution: Solution) -> list[dict[str, Any]]:
    """The right sides and the outputs at some points of the solution, by which a change to the equations shows."""
    found = []
    for at in np.linspace(0, len(solution.t) - 1, _PROBES).astype(int):
        t, states = float(solution.t[at]), dict(zip(problem.model.states, solution.y[:, at].tolist(), strict=True))
        found.append({"t": t, "states": states, "rates": _rates(problem, t, states)})
    return found


def _rates(problem: Problem, t: float, states: dict[str, float]) -> dict[str, float]:
    model, controls = problem.model, problem.controls.constants
    y = np.array([states.get(name, 0.0) for name in model.states])
    values = [*problem.rates(t, y, controls[0]), *problem.outputs(np.array([t]), y[:, None], controls)[:, 0]]
    return dict(zip((*model.states, *model.outputs), map(float, values), strict=True))


def _agrees(problem: Problem, probe: dict[str, Any]) -> bool:
    now = _rates(problem, probe["t"], probe["states"])
    pairs = np.reshape([(now[name], value) for name, value in probe["rates"].items() if name in now], (-1, 2))
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    return np.allclose(pairs[:, 0], pairs[:, 1], rtol=1e-6, atol=1e-13 * np.abs(pairs).max(initial=0))


def long_table(record: dict[str, Any]) -> dict[str, np.ndarray]:
    """A row for each value of the data. A forecast adds its later rows, and the band of all."""
    parts = []
    for name, column in record["columns"].items():
        part = {key: np.array(column[key]) for key in ("t", "data", "fitted", "residual")}
        if (band := column.get("band")) is not None:
            later = np.array(band["t"]) > part["t"][-1]
            rows = {key: np.array(band[key])[later] if key in band else np.full(later.sum(), np.nan) for key in part}
            part = {key: np.append(part[key], rows[key]) for key in part}
            for end in ("low", "high"):
                by_time = dict(zip(band["t"], band[end], strict=True))
                part[end] = np.array([by_time.get(time, np.nan) for time in part["t"].tolist()])
        if any(each.get("cumulative") for each in record["columns"].values()):
            part["differenced"] = np.full(len(part["t"]), bool(column.get("cumulative")))
        parts.append({"column": np.full(len(part["t"]), name, object), **part})
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _complete(column: dict[str, Any], name: str) -> None:
    """With what the first files did not hold."""
    lengths = {len(column[key]) for key in ("t", "data", "fitted", "residual") if column.get(key) is not None}
    if len(lengths) > 1 or 0 in lengths:
        raise ValueError(f"the column '{name}'")
    data, fitted = np.array(column["data"]), np.array(column["fitted"])
    with np.errstate(all="ignore"):
        misses = np.log(data / fitted) if column["log"] else data - fitted
        spread = float(np.sqrt(np.mean(misses**2))) or 1.0
    noise, curve = "lognormal" if column["log"] else "normal", [column["t"], column["fitted"]]
    if column.get("noise") is None:
        column |= {"noise": noise, "spread": spread}
    column |= {
        key: value
        for key, value in {"residual": (misses / spread).tolist(), "curve": curve}.items()
        if not column.get(key)
    }


def _checked(value: Any, shape: Any, place: str) -> Any:
    """With NaN for each null that stands for a number. A key that ends in ? is optional."""
    if shape is float and (value is None or isinstance(value, int | float)):
        return math.nan if value is None else float(value)
    if isinstance(shape, type) and isinstance(value, shape):
        return value
    if isinstance(shape, list | tuple) and isinstance(value, list):
        if len(shapes := shape * len(value) if isinstance(shape, list) else shape) == len(value):
            return [_checked(item, own, place) for item, own in zip(value, shapes, strict=True)]
    elif isinstance(shape, dict) and isinstance(value, dict):
        if str in shape:
            return {key: _checked(item, shape[str], f"'{key}' in {place}") for key, item in value.items()}
        needed = {
            key.removesuffix("?"): own
            for key, own in shape.items()
            if key[-1] != "?" or value.get(key[:-1]) is not None
        }
        return value | {key: _checked(value.get(key, ()), own, f"'{key}'") for key, own in needed.items()}
    raise ValueError(place)
