"""How large a model may be. Past these sizes it would take many minutes to differentiate and compile."""

from collections.abc import Iterable
from itertools import chain, islice

import sympy as sp

from fraccomp.errors import FraccompError

MAX_STATES = 1_000
MAX_PARAMETERS = 20_000
MAX_NODES = 100_000
MAX_DEPTH = 60  # SymPy recurses, and Python limits that


def check_size(states: int, parameters: int, expressions: Iterable[object]) -> None:
    remedy = "Merge groups of states, or split the model."
    if states > MAX_STATES:
        raise FraccompError(f"The model has {states:,} states; the limit is {MAX_STATES:,}. {remedy}")
    if parameters > MAX_PARAMETERS:
        raise FraccompError(f"The model has {parameters:,} parameters; the limit is {MAX_PARAMETERS:,}. {remedy}")
    level = [each for each in expressions if isinstance(each, sp.Basic)]
    nodes = 0
    for _ in range(MAX_DEPTH):
        nodes += len(level)
        if nodes > MAX_NODES:
            raise FraccompError(
                f"The equations hold more than {MAX_NODES:,} symbols, numbers and operations, the limit. {remedy}"
            )
        level = list(islice(chain.from_iterable(node.args for node in level), MAX_NODES + 1))
    if level:
        raise FraccompError(f"An expression is nested more than {MAX_DEPTH} deep, the limit. Write it flatter.")
