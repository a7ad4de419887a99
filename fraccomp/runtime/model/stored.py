"""Modules of formats 1 to 4, turned into format 5. The model's functions are kept; their own solvers never run."""

import ast
import dis
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from fraccomp.errors import FraccompError
from fraccomp.runtime.model.contract import source_of
from fraccomp.runtime.native import special

_RENAMED = {
    "_running_slopes": "_running_cost_gradient",
    "_rate_changes": "_input_jacobian",
    "_output_changes": "_output_jacobian",
}
_WITH_COSTATES = {"_pull_back": "_adjoint", "_control_laws": "_control_laws"}
_NAMES = {"operators", "operator_of_state", "default_method", "totals", "nonnegative", "constant_count"}
_MISSING = "This module was generated before fraccomp had that. Build its spec again."


def inert_decorator(**_: bool) -> Callable[[Any], Any]:
    def keep(function: Any) -> Any:
        function.py_func = function
        return function

    return keep


def upgraded(model: Mapping[str, Any], analysis: Mapping[str, Any], cost: Mapping[str, Any]) -> dict[str, Any]:
    """The global names of format 5, from the arguments of the three calls that end an older module."""
    module = model["rhs"].__globals__
    module.update(math=special, np=np, _digamma=special.digamma, _weighted_sum=special.weighted_sum)
    _remove_branches(module)
    new, size = module | {new: module[old] for old, new in _RENAMED.items() if old in module}, len(module["STATES"])
    for old, name in _WITH_COSTATES.items():
        if old in module:
            new[name] = lambda t, y, p, u, out, function=module[old]: function(t, y, p, u, y[size:], out)

    def picked(given: Mapping[str, Any], *names: str, **renamed: str) -> dict[str, Any]:
        return {
            new: given[old] for new, old in (dict(zip(names, names, strict=True)) | renamed).items() if old in given
        }

    epidemic = picked(analysis, "no_r0", "infected", "tallies", "susceptible", "given")
    switches = picked(model, "floors", "may_pulse", kinds="switch_kinds", smooth="smooth_switches")
    new["_DESCRIPTION"] = picked(model, *_NAMES) | {
        "equations": picked(model, "unread") | picked(analysis, "uses_time", jumps="switches"),
        "switches": switches | {"are_known": module["FORMAT"] >= 3},
        "epidemic": epidemic or {"no_r0": _MISSING},
        "cost": picked(cost, "no_cost", "with_laws", jumps="switches") or {"no_cost": _MISSING},
    }
    return new


def _remove_branches(module: dict[str, Any]) -> None:
    """Functions with `a if c else b` are defined again with np.where, which takes arrays and can be traced."""
    branching = {name for name, value in module.items() if _is_the_models(value) and _branches(value)}
    if not branching:
        return
    if (source := source_of(module)) is None:
        raise FraccompError("This module must be imported from its .py file. Do so, or build its spec again.")
    tree = ast.parse(source)
    tree.body = [node for node in tree.body if isinstance(node, ast.FunctionDef) and node.name in branching]
    exec(compile(ast.fix_missing_locations(_WithoutBranches().visit(tree)), "<generated module>", "exec"), module)


def _is_the_models(value: Any) -> bool:
    """Only those have an argument with an underscore."""
    code = getattr(value, "__code__", None)
    return code is not None and bool({"_p", "_given"} & {*code.co_varnames[: code.co_argcount]})


def _branches(function: Any) -> bool:
    return not set(dis.hasjrel).isdisjoint(function.__code__.co_code[::2])


class _WithoutBranches(ast.NodeTransformer):
    def visit_IfExp(self, node: ast.expr) -> ast.expr:
        conditions, choices = [], []
        while isinstance(node, ast.IfExp):
            conditions.append(self.visit(node.test))
            choices.append(self.visit(node.body))
            node = node.orelse
        operands = [ast.List(conditions, ast.Load()), ast.List(choices, ast.Load()), self.visit(node)]
        return ast.Call(ast.parse("np.select", mode="eval").body, operands, [])

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        sign = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda left, right: ast.BinOp(left, sign, right), map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        return ast.UnaryOp(ast.Invert() if isinstance(node.op, ast.Not) else node.op, self.visit(node.operand))
