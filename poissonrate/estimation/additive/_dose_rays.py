"""A survey of the likelihood of exp(xβ) · (1 + zγ), which is concave in β but may have several peaks in γ."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.newton import Expansion, Likelihood, maximise
from poissonrate.errors import FitError

# Stations on a ray: shares of the way to the edge of the valid rates; and the greatest relative change of
# 1 + zγ, as far as that edge allows.
_SHARES, _CHANGES = np.array([0.3, 0.6, 0.8, 0.93, 0.99, 0.9999]), np.array([0.7, 2, 6, 20, 100, 1e3, 1e5])


class Station(NamedTuple):
    """The best point at some γ, and whether the likelihood rises there on the way out from the estimate."""

    point: Floats
    height: float
    rising: bool


@dataclass(frozen=True, eq=False)
class _AtDose:
    """The likelihood of β alone."""

    likelihood: Likelihood
    gamma: Floats

    def value_and_score(self, point: Floats) -> tuple[float, Floats]:
        value, score = self.likelihood.value_and_score(np.append(point, self.gamma))
        return value, score[: len(point)]

    def expand(self, point: Floats) -> Expansion:
        (value, score, information), size = self.likelihood.expand(np.append(point, self.gamma)), len(point)
        return Expansion(value, score[:size], information[:size, :size])


@dataclass(frozen=True, eq=False)
class Survey:
    """`z` has the distinct rows of z, and a step of `constant` in β raises every log rate by 1."""

    z: Floats
    constant: Floats
    rays: Sequence[Sequence[Station]] = ()

    def around(self, likelihood: Likelihood, origin: Floats, lowest: float) -> "Survey":
        """With rays from `origin`, each given up below the height `lowest`."""
        size = self.z.shape[1]
        ways = np.vstack([np.eye(size), np.random.default_rng(0).normal(size=(min(3 * size - 3, 6), size))])
        return replace(
            self, rays=[list(self._ray(likelihood, origin, way, lowest)) for way in (*ways, *-ways)]
        )

    @property
    def hills(self) -> list[Station]:
        """On each ray that rises again, the highest such station."""
        risen = ([station for station in ray if station.rising] for ray in self.rays)
        return [max(ray, key=lambda station: station.height) for ray in risen if ray]

    def outposts(self, floor: float) -> list[Station]:
        """On each ray, the last station above `floor`."""
        within = ([station for station in ray if station.height > floor] for ray in self.rays)
        return [ray[-1] for ray in within if ray]

    def largest(self, point: Floats) -> float:
        """Of zγ."""
        return float((self.z @ point[len(self.constant) :]).max())

    def is_endless(self, point: Floats, direction: Floats) -> bool:
        """Once the 1 in 1 + zγ counts for nothing, exp(xβ) can fall for ever as γ grows."""
        on_beta, on_gamma = np.split(direction / np.linalg.norm(direction), [len(self.constant)])
        falls = on_beta @ self.constant < -1e-9 * np.linalg.norm(self.constant)
        return bool(falls and np.abs(on_gamma).max() < 1e-12 and self.largest(point) > 1e8)

    def _ray(self, likelihood: Likelihood, start: Floats, way: Floats, lowest: float) -> Iterator[Station]:
        z, constant = self.z, self.constant
        beta, origin = np.split(start, [len(constant)])
        factors, slopes = 1 + z @ origin, z @ way
        edge = (factors[slopes < 0] / -slopes[slopes < 0]).min(initial=np.inf)
        distances = _CHANGES * factors.mean() / np.abs(slopes).max()
        if edge < 1e-3 * distances[0]:
            return
        if edge < np.inf:
            distances = np.append(distances[distances < edge * _SHARES[0]], edge * _SHARES)
        level, height = np.log(factors.mean()), np.inf
        with suppress(FitError):
            for distance in distances:
                gamma, before = origin + distance * way, level
                level = np.log(1 + (z @ gamma).mean())
                beta, top = maximise(
                    _AtDose(likelihood, gamma), beta + (before - level) * constant, tolerance=1e-7
                )
                point = np.append(beta, gamma)
                slope = likelihood.value_and_score(point)[1][len(beta) :] @ way
                yield Station(point, top.value, bool(top.value > height + 1e-6 or slope * distance > 1e-3))
                if (height := top.value) < lowest:
                    return
