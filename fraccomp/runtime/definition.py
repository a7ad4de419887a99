"""What a generated module hands to the runtime."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fraccomp.runtime.layout import Floats

Kernel = Callable[..., Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Definition:
    name: str
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    controls: tuple[str, ...]
    outputs: tuple[str, ...]
    operators: tuple[tuple[str, str, float], ...]  # title, name of the order, highest order
    operator_of_state: tuple[int, ...]
    totals: tuple[tuple[int, ...], ...]  # states whose weighted sum is conserved if their operators agree
    nonnegative: tuple[str, ...]  # parameters and states that SymPy was told are not negative
    default_method: str

    parameter_values: Callable[[Callable[[str, float], float]], tuple[float, ...]]
    initial_values: Callable[[Floats], tuple[tuple[float, float | None], ...]]
    t_end: Callable[[Floats], float | None]
    control_bounds: Callable[[Floats], tuple[tuple[float, float], ...]]
    orders: Callable[[Floats], tuple[float, ...]]
    integral_forms: Callable[[Floats], tuple[tuple[float, float, float, float], ...]]
    constant_count: int
    constants: Callable[[Floats], None] | None

    rhs: Kernel
    jacobian: Kernel
    tabulate_outputs: Kernel | None
    steppers: Mapping[tuple[str, str], Kernel]  # by method and history

    # From format 3 on. The first three take (t, y, p, u, out), and can be passed to the runtime's kernels.
    rates: Kernel | None = None
    slopes: Kernel | None = None
    rounding: Kernel | None = None
    may_pulse: bool = False  # whether the equations hold t, or a function of the states
    tabulate_switches: Kernel | None = None
    switch_kinds: tuple[tuple[bool, bool], ...] = ()  # whether each is a stair and no level; whether it holds no state

    # From format 4 on. The last three take (t, y, p, u, out) too.
    step_in_lanes: Kernel | None = None
    rhs_takes_vectors: bool = False  # if not, a batch's parameters and controls lie run by run
    unread: tuple[int, ...] = ()  # states that no right side holds
    output_values: Kernel | None = None
    rate_changes: Kernel | None = None  # the right sides' derivatives by the parameters, then the controls
    output_changes: Kernel | None = None  # the outputs' by the states, then by those

    # Given only by modules that have any.
    smooth_switches: int = 0  # so many of the switches, the last ones, are no jump, kink or pole
    floors: tuple[tuple[int, int], ...] = ()  # for each base of a power: where _p holds its least value; its switch

    @property
    def is_adaptive(self) -> bool:
        """Whether it has what the adaptive solver and the trapezoid rule need, as modules do from format 3 on."""
        return self.slopes is not None

    @property
    def has_kinks(self) -> bool:
        return len(self.switch_kinds) > self.smooth_switches


@dataclass(frozen=True, kw_only=True, eq=False)
class Structure:
    """What the analysis needs beyond the Definition. States are given by their indices."""

    uses_time: bool
    switches: bool  # whether a rate may jump as the states change
    rhs_in_parts: bool  # and so cannot be interpreted
    advance_tangents: Kernel | None  # None for a model that is too large

    infected: tuple[int, ...] = ()
    tallies: tuple[int, ...] = ()  # states that only accumulate
    no_r0: str | None = None  # the reason, if the rest is missing
    susceptible: tuple[int, ...] = ()
    given: tuple[int, ...] = ()  # states whose disease-free values the spec gives
    unexposed: Kernel | None = None
    disease_free: Kernel | None = None
    new_infections: Kernel | None = None
    transitions: Kernel | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Costs:
    """What the cost and its minimisation need beyond the Definition."""

    switches: bool  # whether a rate or the running cost may jump as the states change
    terminal_cost: Kernel
    tabulate_cost: Kernel
    tabulate_hamiltonian: Kernel
    tabulate_laws: Kernel
    with_laws: tuple[int, ...]  # controls
    tabulate_origin: Kernel | None = None  # not used; formats 2 and 3 give it
    step_back: Kernel
    step_back_implicitly: Kernel | None = None  # from format 3 on
    running_cost: Kernel | None = None  # from format 4 on
