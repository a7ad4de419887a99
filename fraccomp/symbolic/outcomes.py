"""The two ways in which a derivation ends without a result."""

from fraccomp.errors import FraccompError


class NotDefined(FraccompError):
    """The model has no such thing, by any route."""


class NoClosedForm(FraccompError):
    """There is no formula within the bounds on size. The numeric route may still serve."""
