"""A module's cost, its gradient and its optimal control."""

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from fraccomp.runtime.api.solving import Solving, Values
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.problem.task import Options

if TYPE_CHECKING:
    from fraccomp.runtime.control.optimum import Optimum


class Control(Solving):
    def cost(
        self,
        t_end: float | None = None,
        *,
        steps: int | None = None,
        h: float | None = None,
        params: Values = None,
        initial: Values = None,
        controls: Values = None,
        method: str | None = None,
        history: str = "fast",
        tol: float | None = None,
        t_eval: ArrayLike | None = None,
        correctors: int = 1,
    ) -> float:
        """The integral of the running cost along that solve, plus the terminal cost."""
        from fraccomp.runtime.control.costs import cost
        from fraccomp.runtime.control.objective import read_costed

        options = Options(t_end, steps, h, params, initial, controls, method, history, tol, t_eval, correctors)
        return cost(read_costed(self.definition, options))

    def cost_gradient(
        self,
        t_end: float | None = None,
        *,
        steps: int | None = None,
        h: float | None = None,
        params: Values = None,
        initial: Values = None,
        controls: Values = None,
        method: str | None = None,
        history: str = "fast",
        tol: float | None = None,
        t_eval: ArrayLike | None = None,
        correctors: int = 1,
    ) -> dict[str, Floats]:
        """For each control, the exact derivatives of the cost on a grid, by the control's values at its times.

        The grid is that of `steps` or `h`, or else that of an array in `controls`, or else one that is chosen.
        """
        from fraccomp.runtime.control.costs import cost_gradient
        from fraccomp.runtime.control.objective import read_costed

        options = Options(t_end, steps, h, params, initial, controls, method, history, tol, t_eval, correctors)
        return cost_gradient(read_costed(self.definition, options))

    def optimal_control(
        self,
        t_end: float | None = None,
        *,
        steps: int | None = None,
        h: float | None = None,
        params: Values = None,
        initial: Values = None,
        controls: Values = None,
        method: str | None = None,
        correctors: int = 1,
        solver: str = "quasi-newton",
        guess: Values = None,
        tolerance: float = 1e-5,
        max_iterations: int = 1_000,
        relaxation: float | None = None,
    ) -> "Optimum":
        """The controls, within their bounds, that minimise the cost.

        params, controls  as in solve. A control named in either is held so, and the others are optimised.
        steps, h          the grid. With neither, it is refined until the cost settles.
        solver            "quasi-newton", or "sweep" for the forward-backward sweep on the control laws.
        guess             control name to a number, an array over time or a function of time to start from.
        tolerance         for the residual of the optimality condition.
        relaxation        the share of the laws that each sweep takes on. By default it adapts.
        """
        from fraccomp.runtime.control.objective import read_costed
        from fraccomp.runtime.control.optimise import optimise, read_settings

        options = Options(t_end, steps, h, params, initial, controls, method, correctors=correctors)
        task = read_costed(self.definition, options)
        return optimise(task, read_settings(solver, tolerance, max_iterations, relaxation), guess)
