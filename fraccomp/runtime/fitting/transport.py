"""Coordinates in which a curved ridge of the posterior is straight: a triangular polynomial map, fitted to a sample."""

import numpy as np

from fraccomp.runtime.native.arrays import Floats

_MOST_BENDING = 5  # of the widest axes, on whose products the others may depend
_CUBED = 2
_DRAWS_PER_TERM = 60


class Transport:
    """Each principal axis, less what the wider ones predict of it. Its Jacobian is constant, so densities carry over.

    Only the first `count` coordinates are bent. The sample comes out with mean 0 and variance 1.
    """

    def __init__(self, sample: Floats, count: int) -> None:
        self._centre, self._count = sample.mean(axis=0), count
        widths = np.maximum(sample.std(axis=0), 1e-300)
        rotation = np.eye(len(widths))
        rotation[:count, :count] = np.linalg.svd(((sample - self._centre) / widths)[:, :count], full_matrices=False)[2]
        lengths = np.maximum(((sample - self._centre) / widths @ rotation.T).std(axis=0), 1e-12)
        self._to_axes, self._from_axes = (rotation / widths).T / lengths, lengths[:, None] * rotation * widths
        axes, self._most_terms = (sample - self._centre) @ self._to_axes, len(sample) // _DRAWS_PER_TERM
        self._factors, self._scales = [], np.ones(len(widths))
        for at in range(len(widths)):
            terms = self._terms(axes, at)
            self._factors.append(np.linalg.lstsq(terms, axes[:, at], rcond=1e-8)[0])
            self._scales[at] = max((axes[:, at] - terms @ self._factors[at]).std(), 1e-6)

    def straightened(self, points: Floats) -> Floats:
        axes = (points - self._centre) @ self._to_axes
        bends = [self._terms(axes, at) @ factors for at, factors in enumerate(self._factors)]
        return (axes - np.transpose(bends)) / self._scales

    def points(self, straightened: Floats) -> Floats:
        axes = straightened * self._scales
        for at, factors in enumerate(self._factors):
            axes[:, at] += self._terms(axes, at) @ factors
        return self._centre + axes @ self._from_axes

    def _terms(self, axes: Floats, at: int) -> Floats:
        wider = axes[:, : at * (at < self._count)]
        bending, cubed = wider[:, :_MOST_BENDING], wider[:, :_CUBED]
        products = [bending[:, : last + 1] * bending[:, last, None] for last in range(bending.shape[1])]
        cubes = [cubed**2 * cubed[:, last, None] for last in range(cubed.shape[1])]
        return np.hstack([np.ones((len(axes), 1)), wider, *products, *cubes])[:, : max(1, self._most_terms)]
