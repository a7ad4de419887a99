"""The compiled R0 gives what the full checks give, and leaves to them every case that they speak of."""

import warnings

import numpy as np
import pytest
from epidemics import EPIDEMICS, groups

from fraccomp import FraccompError, build
from fraccomp.runtime.analysis import plain_r0
from fraccomp.runtime.analysis.reproduction import invasion
from generated import bat_host_market, reservoir, seiqr_abc, seiqr_harmonic, seqimrp, sidarthe, sir

SHIPPED = [bat_host_market, reservoir, seiqr_abc, seiqr_harmonic, seqimrp, sidarthe, sir]


def outcome(call, *arguments):
    """The value, and the error or the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            return call(*arguments), [str(each.message) for each in caught]
        except FraccompError as error:
            return np.nan, [str(error)]


def assert_as_checked(module, draws):
    random, values = np.random.default_rng(0), module._model.field(None, None).values
    for _ in range(draws):
        factors = random.choice([1, 0.5, 0, -1, 1e-7], len(values), p=[0.5, 0.36, 0.08, 0.03, 0.03])
        params = {name: value * factor for (name, value), factor in zip(values.items(), factors, strict=True)}
        found, said = outcome(module.r0, params)
        expected, to_say = outcome(lambda given: invasion(module._model.field(given, None, None)).r0(), params)
        assert said == to_say and found == pytest.approx(expected, rel=1e-11, nan_ok=True), params


@pytest.mark.parametrize("name", EPIDEMICS)
def test_textbook_models_at_odd_values(name):
    assert_as_checked(build(EPIDEMICS[name][0]()), 30)


@pytest.mark.parametrize("module", SHIPPED)
def test_shipped_models_at_odd_values(module):
    assert_as_checked(module, 30)


def test_ordinary_values_need_no_closer_look(monkeypatch):
    monkeypatch.delattr(plain_r0, "invasion")
    assert all(module.r0() > 0 for module in SHIPPED)
    contact = np.array([[3, 1, 0.5], [1, 2, 0.2], [0.3, 1, 4]]) / 10
    module = build(groups(lambda row, column: contact[row, column]))
    assert module.r0() == pytest.approx(np.abs(np.linalg.eigvals(contact / 0.1)).max(), rel=1e-13)
