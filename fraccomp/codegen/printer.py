"""SymPy expressions as Python source that means the same under Numba and in the interpreter."""

import ast
import re
import textwrap
from collections.abc import Mapping
from functools import reduce

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

# NumPy's functions return NaN outside their domain, where those of math raise in the interpreter.
_FUNCTIONS = {
    **{name: f"np.{name}" for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sign", "floor")},
    **{f"a{name}": f"np.arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{name: f"math.{name}" for name in ("gamma", "erf", "erfc")},
    "Abs": "abs",
    "Magnitude": "abs",
    "Mod": "np.mod",
    "ceiling": "np.ceil",
    "loggamma": "math.lgamma",
}
_LARGEST_INTEGER = 2**31
_LONGEST_FLAT_SUM = 100
_LONGEST_SORTED_SUM = 16  # SymPy sorts terms slowly
_LINE = 112
_WRAPPER = textwrap.TextWrapper(
    _LINE, initial_indent="    ", subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
)


def is_arithmetic(code: str) -> bool:
    """Whether printed code holds only what the runtime's vectors can do: no branch, function or broken power."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.IfExp) or (isinstance(node, ast.Call) and ast.unparse(node.func) != "abs"):
            return False
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow) and not ast.unparse(node.right).isdecimal():
            return False
    return True


class Printer(StrPrinter):
    printmethod = "_fraccomp_source"  # keeps SymPy's classes from printing themselves

    def __init__(self, names: Mapping[sp.Symbol, str]) -> None:
        super().__init__()
        self._names = names
        self.needs: set[str] = set()  # the modules and helpers that the printed source mentions

    def doprint(self, expression: sp.Basic) -> str:
        text = super().doprint(expression)
        self.needs.update(re.findall(r"\b(np|math|_digamma|_weighted_sum)[.(]", text))
        if "_digamma" in self.needs:
            self.needs.add("np")
        return text

    def assignment(self, target: str, expression: sp.Expr) -> str:
        """`target = expression`, wrapped if it is long."""
        text = self.doprint(expression)
        if len(target) + len(text) + 3 <= _LINE:
            return f"{target} = {text}"
        return f"{target} = (\n{_WRAPPER.fill(text)}\n)"

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return self._names.get(symbol) or symbol.name

    _print_Dummy = _print_Symbol

    def _print_Float(self, number: sp.Expr) -> str:
        return repr(float(number))

    _print_NumberSymbol = _print_GoldenRatio = _print_EulerGamma = _print_Catalan = _print_Float
    _print_TribonacciConstant = _print_Float

    def _print_Integer(self, number: sp.Integer) -> str:
        return str(number.p) if abs(number.p) < _LARGEST_INTEGER else self._print_Float(number)

    def _print_Rational(self, number: sp.Rational) -> str:
        small = max(abs(number.p), number.q) < _LARGEST_INTEGER
        return f"{number.p}/{number.q}" if small else self._print_Float(number)

    def _print_Pi(self, _: sp.Expr) -> str:
        return "np.pi"

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "np.e"

    def _print_Infinity(self, _: sp.Expr) -> str:
        return "np.inf"

    def _print_NegativeInfinity(self, _: sp.Expr) -> str:
        return "-np.inf"

    def _print_NaN(self, _: sp.Expr) -> str:
        return "np.nan"

    # Such values arise in derivatives, as log(-2) does in that of (-2)**y.
    _print_ComplexInfinity = _print_ImaginaryUnit = _print_NaN

    def _print_Add(self, total: sp.Add, order: str | None = None) -> str:
        if len(total.args) <= _LONGEST_FLAT_SUM:
            return super()._print_Add(total, order if len(total.args) <= _LONGEST_SORTED_SUM else "none")
        # Python's compiler recurses once per term of a flat sum.
        groups = (total.args[at : at + _LONGEST_FLAT_SUM] for at in range(0, len(total.args), _LONGEST_FLAT_SUM))
        return " + ".join(f"({self._print(sp.Add(*group))})" for group in groups)

    def _print_Mul(self, product: sp.Mul) -> str:
        # SymPy would make a new Float to take off its sign, and is slow to learn what each new Float is.
        coefficient, rest = product.as_coeff_Mul()
        if not coefficient.is_Float or rest.is_Number:
            return super()._print_Mul(product)
        text = self.parenthesize(rest, PRECEDENCE["Mul"], strict=True)
        return self._print(coefficient) + (text[1:] if text.startswith("1/") else f"*{text}")

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        base, exponent = power.args
        if exponent.is_Rational and exponent < 0:
            return f"1/{self.parenthesize(sp.Pow(base, -exponent), PRECEDENCE['Mul'])}"
        if exponent is sp.S.Half:
            return f"np.sqrt({self._print(base)})"
        base = sp.Float(base, 17) if base.is_Rational else base
        return "**".join(self.parenthesize(part, PRECEDENCE["Pow"]) for part in (base, exponent))

    def _print_Function(self, call: sp.Expr) -> str:
        return f"{_FUNCTIONS[type(call).__name__]}({self.stringify(call.args, ', ')})"

    def _print_Quotient(self, call: sp.Expr) -> str:
        top, bottom = (self.parenthesize(part, PRECEDENCE["Mul"]) for part in call.args)
        return f"({top}/{bottom})"

    def _print_Gated(self, call: sp.Expr) -> str:
        gate, value = map(self._as_float, call.args)
        return f"(0.0 if {gate} == 0 else {value})"

    def _print_Larger(self, call: sp.Expr) -> str:
        return f"np.maximum({', '.join(map(self._as_float, call.args))})"

    def _print_polygamma(self, call: sp.Expr) -> str:
        return f"_digamma({self._print(call.args[1])})"

    def _print_Max(self, call: sp.Expr) -> str:
        # Unlike max and min, these pass a NaN on to the guards.
        function = "np.maximum" if isinstance(call, sp.Max) else "np.minimum"
        return reduce(lambda left, right: f"{function}({left}, {right})", map(self._as_float, call.args))

    _print_Min = _print_Max

    def _print_Heaviside(self, call: sp.Heaviside) -> str:
        argument, at_zero = self._print(call.args[0]), self._as_float(call.args[1])
        return f"(1.0 if {argument} > 0 else 0.0 if {argument} < 0 else {at_zero})"

    def _print_Piecewise(self, piecewise: sp.Piecewise) -> str:
        text = ""
        for value, condition in piecewise.args:
            if condition is sp.true:
                return f"({text}{self._as_float(value)})"
            text += f"{self._as_float(value)} if {self._print(condition)} else "
        return f"({text}np.nan)"

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, condition: sp.And) -> str:
        return f"({' and '.join(map(self._print, condition.args))})"

    def _print_Or(self, condition: sp.Or) -> str:
        return f"({' or '.join(map(self._print, condition.args))})"

    def _print_Not(self, condition: sp.Not) -> str:
        return f"(not {self._print(condition.args[0])})"

    def _print_ITE(self, condition: sp.ITE) -> str:
        test, if_true, if_false = map(self._print, condition.args)
        return f"({if_true} if {test} else {if_false})"

    def _as_float(self, value: sp.Expr) -> str:
        """An integer that a function returned would go on to integer arithmetic, which overflows."""
        return self._print_Float(value) if value.is_Rational else self._print(value)
