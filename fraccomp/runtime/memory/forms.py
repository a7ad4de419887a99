"""The one form that every operator takes."""

from typing import Any, NamedTuple

from fraccomp.runtime.native.special import gamma


class Form(NamedTuple):
    """y = y0 + local g + memory I^order[g], where g = f - leak y. For many at once, each is a row of numbers."""

    local: Any
    memory: Any
    order: Any
    leak: Any

    def scale(self, h: float) -> Any:
        """Turns weights for a step of 1 into weights for a step of h."""
        return self.memory * h**self.order

    def gain(self, h: float) -> Any:
        """The weight of a rate in the value at its own step, by the trapezoid rule."""
        return self.local + self.scale(h) / gamma(self.order + 2)
