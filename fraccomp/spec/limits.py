"""How large a model may be. Past these sizes Numba would take many minutes to compile it."""

from collections.abc import Iterable
from itertools import chain, islice

import sympy as sp

from fraccomp.errors import FraccompError

MAX_STATES = 1_000
MAX_PARAMETERS = 20_000
MAX_NODES = 100_000


def check_size(states: int, parameters: int, expressions: Iterable[object]) -> None:
    remedy = "Merge groups of states, or split the model."
    if states > MAX_STATES:
        raise FraccompError(f"The model has {states:,} states; the limit is {MAX_STATES:,}. {remedy}")
    if parameters > MAX_PARAMETERS:
        raise FraccompError(f"The model has {parameters:,} parameters; the limit is {MAX_PARAMETERS:,}. {remedy}")
    nodes = chain.from_iterable(sp.preorder_traversal(each) for each in expressions if isinstance(each, sp.Basic))
    if next(islice(nodes, MAX_NODES, None), None) is not None:
        raise FraccompError(
            f"The equations hold more than {MAX_NODES:,} symbols, numbers and operations, which is the limit. {remedy}"
        )
