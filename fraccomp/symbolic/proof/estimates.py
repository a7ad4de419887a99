"""Bounds on an expression over a region, as formulas in the parameters."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import sympy as sp

from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.proof.assumptions import Assumptions
from fraccomp.symbolic.proof.region import Cap

_MOST_STEPS = 20_000
_MAGNITUDES = dict.fromkeys((sp.sin, sp.cos, sp.tanh, sp.erf, sp.sign, sp.Heaviside), sp.S.One) | {sp.atan: sp.pi / 2}


class Estimates:
    """Of several bounds that are all true, `size` picks the sharpest. A bound that is not found is infinite."""

    def __init__(
        self, assumptions: Assumptions, caps: Iterable[Cap], size: Callable[[sp.Expr], float] | None = None
    ) -> None:
        self._assumptions, self._size, self._steps = assumptions, size or assumptions.scenario.probe, 0
        self._caps: dict[tuple[sp.Symbol, int], list[Cap]] = defaultdict(list)
        self._greatest_known: dict[sp.Expr, sp.Expr] = {}
        for cap in caps:
            for key in ((state, side) for state in cap.states for side in cap.sides):
                self._caps[key].append(cap)

    def lower(self, expression: sp.Expr) -> sp.Expr:
        return -self.upper(-expression)

    def upper(self, expression: sp.Expr) -> sp.Expr:
        assumptions = self._assumptions
        if assumptions.is_constant(expression):
            return expression
        if (steps := self._steps + 1) > _MOST_STEPS:
            raise NoClosedForm("the estimates are past the bound on size")
        self._steps = steps
        if expression.is_Add:
            return self._least_of([sp.Add(*map(self.upper, expression.args)), *self._through_one_cap(expression)])
        fixed, varying = sp.sift(sp.Mul.make_args(expression), assumptions.is_constant, binary=True)
        rate = sp.Mul(*fixed)
        signed = [factor for factor in varying if not assumptions.shows(factor)]
        if total := next(
            (factor for factor in varying if factor.is_Add and (factor in signed or not varying[1:])), None
        ):
            return self.upper(sp.Add(*(expression / total * term for term in total.args)))
        side = 1 if assumptions.shows(rate) else -1 if assumptions.grants(-rate) else int(assumptions.grants(rate))
        if not side:
            return sp.oo
        if side < 0 and not signed:
            return rate * sp.Mul(*map(self._least, varying))
        rest = sp.Mul(*(factor for factor in varying if factor not in signed))
        return _product([side * rate, self._greatest(rest), *map(self._magnitude, signed)])

    def _through_one_cap(self, total: sp.Expr) -> Iterator[sp.Expr]:
        """S + sigma V is at most max(1, sigma) N, which is less than the sum of a bound for each."""
        assumptions = self._assumptions
        terms = [term.as_independent(*assumptions.variables, as_Add=False) for term in total.args]
        for side in (1, -1):
            linear = {x: side * rate for rate, x in terms if (x, side) in self._caps and assumptions.shows(side * rate)}
            if len({x for _, x in terms}) < len(terms):
                return
            for cap in dict.fromkeys(cap for x in linear for cap in self._caps[x, side]):
                shares = {x: linear[x] / weight for x, weight in cap.weight_of.items() if x in linear}
                if len(shares) > 1 and (side > 0 or len(shares) == len(cap.states)):
                    rest = sp.Add(*(self.upper(rate * x) for rate, x in terms if x not in shares))
                    yield rest + side * extreme(shares.values(), side, assumptions) * cap.limit

    def _greatest(self, product: sp.Expr) -> sp.Expr:
        """Of factors that are not negative."""
        if product not in self._greatest_known:
            self._steps += 1
            factors = sp.Mul.make_args(product)
            divisor = next((each.base for each in factors if self._divides(each) and each.base.is_Add), None)
            if divisor is None:
                found = _product(map(self._greatest_factor, factors))
            else:
                plain = (self._greatest(product * divisor / each) for each in self._below(divisor, product))
                found = self._least_of([*plain, *self._saturated(divisor, product)])
            self._greatest_known[product] = found
        return self._greatest_known[product]

    def _divides(self, factor: sp.Expr) -> bool:
        return bool(factor.is_Pow and factor.exp.is_Integer and factor.exp < 0) and not self._is_fixed(factor)

    def _below(self, divisor: sp.Expr, product: sp.Expr) -> Iterator[sp.Expr]:
        """What may stand for a sum in a denominator: its least value, or one of its terms that cancels."""
        assumptions = self._assumptions
        if assumptions.shows(least := self.lower(divisor), strict=True) and least.is_finite is not False:
            yield least
        above = {each.as_base_exp()[0] for each in sp.Mul.make_args(product) if not self._divides(each)}
        for term in divisor.args if all(map(assumptions.shows, divisor.args)) and self._steps < _MOST_STEPS else ():
            rate, shape = term.as_independent(*assumptions.variables, as_Add=False)
            if shape != 1 and {each.as_base_exp()[0] for each in sp.Mul.make_args(shape)} <= above:
                yield from [term] * assumptions.shows(rate, strict=True)

    def _saturated(self, divisor: sp.Expr, product: sp.Expr) -> Iterator[sp.Expr]:
        """x/(c + a x) rises with x, and so is greatest at its bound."""
        assumptions = self._assumptions
        for term in divisor.args:
            rate, state = term.as_independent(*assumptions.variables, as_Add=False)
            if state.is_Symbol and state in sp.Mul.make_args(product) and assumptions.shows(rate):
                most, least = self._greatest_factor(state), self.lower(divisor - term)
                # A bound that is still a symbol is to stay linear in the balances that rest on it.
                if not (most + least).has(sp.oo, -sp.oo, sp.nan, sp.Dummy) and assumptions.shows(least, strict=True):
                    yield _product([most / (least + rate * most), self._greatest(product * divisor / state)])

    def _greatest_factor(self, node: sp.Expr) -> sp.Expr:
        if self._is_fixed(node):
            return node
        if node.is_Symbol:
            return self._least_of(cap.limit / cap.weight_of[node] for cap in self._caps.get((node, 1), ()))
        if node.is_Add:
            return self.upper(node)
        if isinstance(node, sp.exp):
            return sp.exp(self.upper(node.args[0]))
        if node.is_Pow and self._is_fixed(node.exp) and self._assumptions.shows(node.exp, strict=True):
            return sp.oo if (base := self._magnitude(node.base)) == sp.oo else base**node.exp
        if node.is_Pow and self._is_fixed(node.exp) and self._assumptions.shows(-node.exp):
            least = self.lower(node.base)
            return least**node.exp if self._assumptions.shows(least, strict=True) else sp.oo
        if isinstance(node, sp.Min):
            return self._least_of(map(self.upper, node.args))
        return self._magnitude(node) if not node.is_Pow else sp.oo

    def _magnitude(self, node: sp.Expr) -> sp.Expr:
        if node.func in _MAGNITUDES:
            return _MAGNITUDES[node.func]
        if isinstance(node, sp.Abs | sp.Max | sp.Min | sp.Piecewise):
            values = [each[0] if isinstance(node, sp.Piecewise) else each for each in node.args]
            return extreme(map(self._magnitude, values), 1, self._assumptions)
        if node.is_Add or node.is_Mul or self._is_fixed(node):
            return extreme([self.upper(node), self.upper(-node)], 1, self._assumptions)
        plain = node.is_Symbol or node.is_Pow or isinstance(node, sp.exp)
        return self._greatest_factor(node) if plain and self._assumptions.shows(node) else sp.oo

    def _least(self, node: sp.Expr) -> sp.Expr:
        """Of a factor that is not negative."""
        found = sp.S.Zero
        if node.is_Symbol:
            floors = [cap.limit / cap.weight_of[node] for cap in self._caps.get((node, -1), ()) if not cap.states[1:]]
            found = max(floors, key=self._size, default=found)
        elif node.is_Add:
            found = self.lower(node)
        elif isinstance(node, sp.exp):
            found = sp.exp(self.lower(node.args[0]))
        elif node.is_Pow and node.exp.is_Rational and self._assumptions.shows(node.base):
            found = (self._least(node.base) if node.exp > 0 else self.upper(node.base)) ** node.exp
        return found if not found.has(sp.oo, -sp.oo, sp.zoo, sp.nan) and self._assumptions.shows(found) else sp.S.Zero

    def _is_fixed(self, node: sp.Expr) -> bool:
        return self._assumptions.is_constant(node)

    def _least_of(self, bounds: Iterable[sp.Expr]) -> sp.Expr:
        finite = [each for each in bounds if not each.has(sp.oo, sp.zoo, sp.nan)]
        if len(finite) < 2:
            return finite[0] if finite else sp.oo
        return min(finite, key=lambda each: size if math.isfinite(size := self._size(each)) else math.inf)


def extreme(values: Iterable[sp.Expr], side: int, assumptions: Assumptions) -> sp.Expr:
    """The greatest for `side` 1 and the least for -1, without the values that never are."""
    kept: list[sp.Expr] = []
    for value in dict.fromkeys(values):
        if value == side * sp.oo:
            return value
        if not any(assumptions.shows(side * (other - value)) for other in kept):
            kept = [*(other for other in kept if not assumptions.shows(side * (value - other))), value]
    if len(kept) == 1:
        return kept[0]
    # mu + max(d1, d2), and beta max(1, sigma).
    term, factor = (join(*set.intersection(*({*join.make_args(each)} for each in kept))) for join in (sp.Add, sp.Mul))
    if not (assumptions.shows(factor, strict=True) and all(assumptions.shows(each - term) for each in kept)):
        term, factor = sp.S.Zero, sp.S.One
    return term + factor * (sp.Max if side > 0 else sp.Min)(*((each - term) / factor for each in kept), evaluate=False)


def _product(bounds: Iterable[sp.Expr]) -> sp.Expr:
    listed = list(bounds)
    return sp.oo if any(each.has(sp.oo, sp.zoo, sp.nan) for each in listed) else sp.Mul(*listed)
