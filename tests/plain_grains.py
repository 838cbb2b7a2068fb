"""Many phases in plain NumPy: every φ_i as a whole array, sharing no code with the package."""

import numpy as np
from numpy.polynomial import Chebyshev


def on_simplex(z):
    """Project along the first axis, by sorting."""
    falling = -np.sort(-z, axis=0)
    counts = np.arange(1, len(z) + 1).reshape(-1, *[1] * (z.ndim - 1))
    return np.maximum(z - ((np.cumsum(falling, axis=0) - 1) / counts).max(axis=0), 0)


class PlainGrains:
    """With M = 1, and the local kernel unless there is a `delta`."""

    def __init__(self, labels, spacing, walls, epsilon, delta=None, c_f=1.0, energies=None, solid=None):
        self.open = np.ones(labels.shape, bool) if solid is None else ~solid
        self.labels, self.volume, self.walls = np.unique(labels[self.open]), np.prod(spacing), walls
        self.phi = np.array([(labels == each) & self.open for each in self.labels], float)
        table = np.array([[1.0]] if energies is None else energies)
        self.sigma = table[np.ix_(self.labels % len(table), self.labels % len(table))] * (1 - np.eye(len(self.labels)))
        self.has_reach_rule, self.is_local = energies is not None, delta is None
        self.rows = [self._matrix(*axis, epsilon, delta) for axis in zip(labels.shape, spacing, walls, strict=True)]
        self.scale = 1 if self.is_local else 4 * epsilon**2 / delta**2
        self.xi = self._convolve(np.ones((1, *labels.shape))).mean() - c_f
        self.share = self._convolve(1.0 * ~self.open[None])

    def drives(self, phi):
        return self._convolve(phi) + (self.share - self.xi) * phi

    def energy(self):
        return self.volume * np.sum(self.phi * np.tensordot(self.sigma, self.drives(self.phi), 1))

    def stage(self, base, weight, latest):
        drives = self.drives(latest)
        z = base - weight * np.tensordot(self.sigma, drives, 1)
        return on_simplex(np.where((drives != 0) | (base != 0), z, -1e9) if self.has_reach_rule else z) * self.open

    def euler(self, dt, stiffening):
        self.phi = self.stage(self.phi, 1 / (1 / dt + stiffening * self.xi), self.phi)

    def chebyshev(self, dt, stages):
        w0, t = 1 + 2 / (13 * stages**2), [Chebyshev.basis(j) for j in range(stages + 1)]
        w1 = t[stages].deriv()(w0) / t[stages].deriv(2)(w0)
        b = [t[max(j, 2)].deriv(2)(w0) / t[max(j, 2)].deriv()(w0) ** 2 for j in range(stages + 1)]
        u = earlier = self.phi
        latest = self.stage(u, b[1] * w1 * dt, u)
        first_rate = (latest - u) / (b[1] * w1 * dt)
        for j in range(2, stages + 1):
            weight = 2 * w1 * dt * b[j] / b[j - 1]
            base = u + 2 * w0 * b[j] / b[j - 1] * (latest - u) - b[j] / b[j - 2] * (earlier - u)
            base -= weight * (1 - b[j - 1] * t[j - 1](w0)) * first_rate
            earlier, latest = latest, self.stage(base, weight, latest)
        self.phi = latest

    def _convolve(self, phi):
        def along(axis, values):
            return np.moveaxis(np.tensordot(self.rows[axis], values, (1, axis + 1)), 0, axis + 1)

        if self.is_local:
            return sum(along(axis, phi) for axis in range(len(self.rows)))
        for axis in range(len(self.rows)):
            phi = along(axis, phi)
        return self.scale * phi

    @staticmethod
    def _matrix(size, h, wall, epsilon, delta):
        offsets = np.arange(-60, 61)
        if delta is None:
            weights = (abs(offsets) == 1) * (epsilon / h) ** 2 * (size > 1)
        else:
            weights = np.exp(-((offsets * h / delta) ** 2)) * h / (np.sqrt(np.pi) * delta)
            weights *= 2 * weights > np.finfo(float).eps  # The kernel reaches as far as it is above round-off.
        padded = np.pad(np.eye(size), [(60, 60), (0, 0)], "symmetric" if wall else "wrap")
        return np.array([weights @ padded[i : i + 121] for i in range(size)])


def neighbours(grain, is_open, walls):
    """Return the set of other labels that each label has across a face of a cell."""
    found = {label: set() for label in np.unique(grain[is_open])}
    for axis, wall in enumerate(walls):
        own, free = np.moveaxis(grain, axis, 0), np.moveaxis(is_open, axis, 0)
        kept = free & np.roll(free, 1, 0) & (own != np.roll(own, 1, 0))
        kept[0] &= not wall
        for a, b in set(zip(own[kept], np.roll(own, 1, 0)[kept], strict=True)):
            found[a].add(b)
            found[b].add(a)
    return found
