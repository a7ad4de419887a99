"""F, V and the next-generation matrix F V^-1, whose entries are sums over the routes of infection."""

from collections import defaultdict
from collections.abc import Mapping

import sympy as sp

from fraccomp.spec.system import TIME
from fraccomp.symbolic.arithmetic import substitution
from fraccomp.symbolic.jacobian import jacobian
from fraccomp.symbolic.matrices import Entries, determinant, irreducible_blocks
from fraccomp.symbolic.one_sided import LimitAtZero, is_finite
from fraccomp.symbolic.outcomes import NoClosedForm, NotDefined
from fraccomp.symbolic.polynomials import tidy
from fraccomp.symbolic.scenario import Scenario

_MOST_ROUTES_OF_AN_ENTRY = 200
_MOST_ROUTES = 20_000


def linearised(rates: Mapping[sp.Symbol, sp.Expr]) -> dict[tuple[int, int], sp.Expr]:
    """The derivatives of the infected states' rates as infection vanishes, in terms of the uninfected states."""
    infected = list(rates)
    limit, entries = LimitAtZero(infected), {}
    for (row, column), slope in sorted(jacobian(list(rates.values()), infected).todok().items()):
        if not is_finite(entry := limit(slope, along=infected[column])):
            raise NotDefined(
                f"R0 is not defined: as infection vanishes, the rate of '{infected[row]}' has no finite derivative by "
                f"'{infected[column]}'. That happens with a power below 1, or a division by an infected state."
            )
        if entry != 0:
            entries[row, column] = entry
    return entries


def at_point(
    entries: Entries, point: Mapping[sp.Symbol, sp.Expr], scenario: Scenario
) -> dict[tuple[int, int], sp.Expr]:
    """Where a group is empty and gives 0/0, the limit as its first state grows from 0."""
    empty = [state for state, value in point.items() if value == 0]
    limit = LimitAtZero(empty)
    occupied = substitution({state: value for state, value in point.items() if value != 0})
    written = set().union(*(rate.atoms(sp.Function, sp.Max, sp.Min) for rate in scenario.rates.values()))

    def settled(term: sp.Expr) -> sp.Expr:
        if term.free_symbols.isdisjoint(point):
            # SymPy turns 2 * (1 - u) into 2 - 2 * u as it is written.
            parts = (part for factor in sp.Mul.make_args(term) for part in factor.as_content_primitive(clear=False))
            return _one_branch(sp.Mul(*parts) if term.is_Mul else term, written, scenario)
        first = next((state for state in empty if state in term.free_symbols), None)
        value = _one_branch(limit(occupied(term), along=first), written, scenario)
        if not is_finite(value):
            raise NotDefined(f"R0 is not defined: {term} has no value at the disease-free point. Give disease_free.")
        has_sum = any(node.is_Add for node in sp.preorder_traversal(value))
        return tidy(value, scenario) if has_sum else value

    found = {position: sp.Add(*map(settled, sp.Add.make_args(entry))) for position, entry in entries.items()}
    return {position: entry for position, entry in found.items() if entry != 0}


def _one_branch(node: sp.Expr, written: set[sp.Expr], scenario: Scenario) -> sp.Expr:
    """Take the branch that holds at the model's values, of each switch that lay in the states."""
    if node.is_Atom or node in written:
        return node
    known = scenario.values.keys()
    if isinstance(node, sp.Piecewise):
        for value, condition in node.args:
            if TIME in condition.free_symbols or not condition.free_symbols <= known:
                return node
            if scenario.at(condition) is sp.true:
                return _one_branch(value, written, scenario)
        return sp.nan
    if node.free_symbols <= known and (isinstance(node, sp.Heaviside | sp.sign) or (node.is_Pow and node.base == 0)):
        return scenario.at(node)
    arguments = tuple(_one_branch(argument, written, scenario) for argument in node.args)
    if node.free_symbols <= known and isinstance(node, sp.Max | sp.Min):
        return (max if isinstance(node, sp.Max) else min)(arguments, key=scenario.number)
    return node if arguments == node.args else node.func(*arguments)


def next_generation(
    new: Entries, transitions: Entries, infected: tuple[sp.Symbol, ...]
) -> dict[tuple[int, int], sp.Expr]:
    """Entry (i, j) counts the infections in state i that one newcomer to state j causes."""
    stays = _inverse(transitions, infected)
    routes: dict[tuple[int, int], list[sp.Expr]] = defaultdict(list)
    count = 0
    for (row, through), entry in new.items():
        for column, ways in stays[through].items():
            routes[row, column] += [term * way for term in sp.Add.make_args(entry) for way in ways]
            count += len(ways)
            if count > _MOST_ROUTES or len(routes[row, column]) > _MOST_ROUTES_OF_AN_ENTRY:
                raise NoClosedForm("there are too many routes of infection")
    return {position: total for position, terms in sorted(routes.items()) if (total := sp.Add(*terms)) != 0}


def _inverse(transitions: Entries, infected: tuple[sp.Symbol, ...]) -> dict[int, dict[int, list[sp.Expr]]]:
    """By row and column, the time spent in the one after entering the other, as a term for each way there."""
    inflows: dict[int, dict[int, sp.Expr]] = defaultdict(dict)
    for (row, column), entry in transitions.items():
        inflows[row][column] = -entry
    stays: dict[int, dict[int, list[sp.Expr]]] = {}
    count = 0
    for block in irreducible_blocks(transitions, range(len(infected))):
        if (whole := determinant(transitions, block, block)) == 0:
            raise NotDefined(f"R0 is not defined: nobody ever leaves '{infected[block[0]]}'. Take it out of infected.")
        stays |= {row: defaultdict(list) for row in block}
        for entrance in block:
            arrivals = [(entrance, sp.S.One)] + [
                (start, rate * way)
                for source, rate in inflows[entrance].items()
                if source not in block
                for start, ways in stays[source].items()
                for way in ways
            ]
            for row in block:
                minor = determinant(transitions, [i for i in block if i != entrance], [j for j in block if j != row])
                stay = (-1) ** (block.index(row) + block.index(entrance)) * minor / whole
                if (count := count + len(arrivals)) > _MOST_ROUTES:
                    raise NoClosedForm("there are too many routes of infection")
                for start, way in arrivals:
                    stays[row][start].append(way * stay)
    return stays
