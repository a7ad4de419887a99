"""What fraccomp fit adds to an estimate, and how it puts all out."""

from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from fraccomp.cli import documents, options, results
from fraccomp.compiler import comparison
from fraccomp.errors import FraccompError, diverting_warnings, warn
from fraccomp.report.fit import fit_document
from fraccomp.runtime.fitting.columns import long_table
from fraccomp.runtime.fitting.forecast import Forecast
from fraccomp.runtime.fitting.result import Fit
from fraccomp.runtime.solving.review import checked
from fraccomp.runtime.sweeps.request import read_quantities
from fraccomp.spec.system import System

_MOST_UNKNOWNS_FOR_R0 = 20


class Wishes(NamedTuple):
    profile: bool
    draws: int | None
    priors: dict[str, Any]
    keep: list[str]
    operators: list[Any]
    seed: int


def read_wishes(
    system: System,
    module: ModuleType,
    profile: bool,
    draws: int | None,
    priors: list[str] | None,
    keep: list[str] | None,
    compare: bool,
    seed: int,
) -> Wishes:
    """Bad flags are refused before the work."""
    if priors and draws is None:
        raise FraccompError("--prior belongs to the posterior. Add --sample 1000.")
    if keep:
        read_quantities(module._model.definition, keep)
    given = options.read_pairs(priors or (), "--prior", "NAME=normal:MEAN:SD")
    distributions = {name: _prior(name, text) for name, text in given.items()}
    return Wishes(profile, draws, distributions, keep or [], comparison.checked_kinds(system) if compare else [], seed)


def _prior(name: str, text: str) -> Any:
    kind, _, rest = text.partition(":")
    form = "normal:MEAN:SD, or lognormal:MEDIAN:SD with the SD of the logarithm"
    numbers = options.read_numbers(rest, ":", f"--prior {name}={kind}:", form)
    if len(numbers) == 2 and np.isfinite(numbers).all() and numbers[1] > 0:
        if kind == "normal":
            return stats.norm(*numbers)
        if kind == "lognormal" and numbers[0] > 0:
            return stats.lognorm(numbers[1], scale=numbers[0])
    raise FraccompError(f"--prior {name}={text}: write {form}.")


class Study:
    """If an addition fails, the fit and those before it are still put out."""

    def __init__(self, fit: Fit, system: System, wishes: Wishes, needs_forecast: bool) -> None:
        self._fit, self._system, self.failure = fit, system, None
        self._profiles: list[Any] = []
        self._posterior: Any = None
        self._forecast: Forecast | None = None
        self._added: dict[str, Any] = {}
        warnings: list[str] = []
        try:
            with diverting_warnings(warnings.append):
                self._add(wishes, needs_forecast)
        except FraccompError as error:
            self.failure = error
        for warning in (warnings := [each for each in dict.fromkeys(warnings) if each not in fit.warnings]):
            warn(warning)
        self._record = fit._record(self._forecast) | self._added
        self._record["warnings"] += warnings

    @property
    def converged(self) -> bool:
        return self._fit.converged and (self._posterior is None or self._posterior.converged)

    def emit(self, shown: str, out: Path | None, forecast: Path | None, plot: Path | None, *, check_step: bool) -> None:
        if documents.wants_csv(out):
            results.save_tables([_with_blanks(long_table(self._record["columns"]))], out)
        if forecast is not None and self._forecast is not None:
            table = {
                name: np.array(own, object if name == "date" and isinstance(own[0], str) else float)
                for name, own in self._record["forecast"].items()
            }
            results.save_tables([_with_blanks(table)], forecast)
        error = checked(self._fit.solution).error_estimate if check_step else None
        documents.emit(fit_document(self._record, self._system.names, error), self._record, shown, out)
        if plot is not None:
            self._draw(plot)

    def _add(self, wishes: Wishes, needs_forecast: bool) -> None:
        fit = self._fit
        if wishes.profile:
            self._profiles = [*map(fit.profile, fit.params)]
            self._added["profiles"] = {each.name: [*each.interval] for each in self._profiles}
        if wishes.draws is not None:
            self._posterior = found = fit.sample(wishes.draws, wishes.priors, wishes.seed)
            self._added["posterior"] = {
                key: getattr(found, key) for key in ("params", "r_hat", "effective_size", "converged")
            }
            self._added["posterior"]["intervals"] = {name: [*ends] for name, ends in found.intervals.items()}
        source = self._posterior or fit
        derived = self._r0(source) | (source.derived(wishes.keep) if wishes.keep else {})
        self._added["derived"] = {label: interval._asdict() for label, interval in derived.items()}
        if needs_forecast and fit._observed.t_end <= fit._observed.last:
            warn(
                f"The data go on to t = {fit._observed.last:g}, so --t-end only cuts them, and the forecast has no "
                "later row."
            )
        if needs_forecast or fit._observed.t_end > fit._observed.last:
            try:
                (forecast := source._forecast(fit._observed.t_end, fit.level)).table(fit._observed)
                self._forecast = forecast
            except FraccompError as error:
                if needs_forecast:
                    raise
                warn(f"There is no forecast. {error}")
        if wishes.operators:
            self._added["compared"] = [*comparison.compared(self._system, fit, wishes.operators)._rows()]

    def _r0(self, source: Any) -> dict[str, Any]:
        """Nobody asked for it, so it is given only where nothing casts doubt on it."""

        def give_up(doubt: str) -> None:
            raise FraccompError(doubt)

        is_quick = source is self._posterior or len(source.params) <= _MOST_UNKNOWNS_FOR_R0
        with suppress(FraccompError), diverting_warnings(give_up):
            if self._system.infected and is_quick and np.isfinite((found := source.derived("r0"))["r0"]).all():
                return found
        return {}

    def _draw(self, path: Path) -> None:
        from fraccomp.runtime.fitting.plotting import draw_fit, draw_profiles

        results.save_drawing(lambda figure: draw_fit(figure, self._record), path)
        if self._profiles:
            results.save_drawing(
                lambda figure: draw_profiles(figure, self._profiles), path.with_stem(f"{path.stem}-profiles")
            )
        if self._posterior is not None:
            results.save_drawing(self._posterior._draw, path.with_stem(f"{path.stem}-posterior"))


def _with_blanks(table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A masked value is written as an empty cell."""
    return {name: np.ma.masked_invalid(own) if own.dtype == float else own for name, own in table.items()}
