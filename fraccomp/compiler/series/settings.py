"""What a caller asks of a series, checked."""

from typing import Any, NamedTuple

from fraccomp.errors import FraccompError
from fraccomp.runtime.problem import arguments

_MOST_TERMS = {"hpm": 1_000, "oham": 12}
_ERROR_RANGE = (1e-10, 0.5)


class Settings(NamedTuple):
    method: str
    terms: int
    shared: bool
    fit_end: float
    error: float
    t_end: float | None


def read_settings(method: Any, terms: Any, shared: Any, fit_end: Any, error: Any, t_end: Any) -> Settings:
    method, count = arguments.choice(method, "method", _MOST_TERMS), arguments.count(terms, "terms")
    if count > _MOST_TERMS[method]:
        raise FraccompError(f"terms is {count:,}; the limit for {method} is {_MOST_TERMS[method]:,}. Take fewer.")
    if method == "hpm" and (shared or fit_end is not None):
        raise FraccompError("shared and fit_end are for the constants of OHAM. Leave them out, or use the method oham.")
    if not _ERROR_RANGE[0] <= (share := arguments.number(error, "error")) <= _ERROR_RANGE[1]:
        raise FraccompError(f"error is {share:g}, but must be from {_ERROR_RANGE[0]:g} to {_ERROR_RANGE[1]:g}.")
    end = arguments.positive(1 if fit_end is None else fit_end, "fit_end")
    return Settings(method, count, bool(shared), end, share, t_end)
