"""The parameters of all the fits behind a result, side by side."""

from collections.abc import Iterable, Mapping
from functools import cache, cached_property
from itertools import accumulate, combinations

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate.curves.rates._sources import Source
from poissonrate.errors import DataError


def side_by_side(sizes: Mapping[str, int]) -> dict[str, slice]:
    """The place of each part in one long vector."""
    ends = accumulate(sizes.values())
    return {key: slice(end - size, end) for (key, size), end in zip(sizes.items(), ends, strict=True)}


class Joint:
    """The distinct fits among some sources, and the covariance of their free parameters."""

    def __init__(self, sources: Iterable[Source]) -> None:
        self.sources = tuple(sources)
        self.fits = {s.parameters.key: s.parameters for s in self.sources if s.parameters}
        if len({key.partition("/")[0] for key in self.fits}) < len(self.fits):
            raise DataError(
                "These curves are for different groups of one fit's random intercept, and their covariance "
                "is not known. Ask for all of the groups in one call of hazard(), and use contrast()."
            )
        self.columns = side_by_side({key: len(fit.estimate) for key, fit in self.fits.items()})
        self.size = sum(len(fit.estimate) for fit in self.fits.values())
        covered = [np.arange(len(fit.estimate)) < len(fit.covariance) for fit in self.fits.values()]
        self._covered = np.concatenate([np.zeros(0, dtype=bool), *covered])

    @cached_property
    def has_zero(self) -> bool:
        return any(source.zero.any() for source in self.sources)

    @cached_property
    def has_unknown(self) -> bool:
        return any(source.unknown.any() for source in self.sources)

    @cached_property
    def covariance(self) -> Floats:
        """Fits are independent, unless they have robust variances from the same clusters.

        It leaves out the parameters that are independent of all others.
        """
        columns = side_by_side({key: len(fit.covariance) for key, fit in self.fits.items()})
        covariance = np.zeros((int(self._covered.sum()),) * 2)
        for key, fit in self.fits.items():
            covariance[columns[key], columns[key]] = fit.covariance
        pulls = {key: cache(fit.influence) for key, fit in self.fits.items() if fit.influence}
        for key, other in combinations(pulls, 2):
            if (cross := self.fits[key].saved_covariance(self.fits[other])) is None:
                cross = pulls[key]().covariance_with(pulls[other]())
            if cross.any():
                covariance[columns[key], columns[other]] = cross
                covariance[columns[other], columns[key]] = cross.T
        return covariance

    def std_error(self, gradient: Floats) -> Floats:
        """√(g'Vg), scaled so that a gradient of 1e-200 is not lost in the squaring."""
        size = np.abs(gradient).max(-1, initial=1e-300)
        unit = (gradient / size[..., None]).reshape(size.size, self.size)
        unit, own = (
            (unit, unit[:, :0]) if self._covered.all() else (unit[:, self._covered], unit[:, ~self._covered])
        )
        variance = np.einsum("ij,ij->i", unit @ self.covariance, unit) + np.einsum("ij,ij->i", own, own)
        variance = variance.reshape(size.shape)
        return np.asarray(size * np.sqrt(np.maximum(variance, 0)))

    def draw(self, draws: int, generator: np.random.Generator) -> dict[str, Floats]:
        """Draws from the normal distribution of the estimates, by fit."""
        # The symmetric root of the correlations is unique, and exists for a singular robust covariance too.
        spread = np.sqrt(self.covariance.diagonal()) + 1e-150
        values, vectors = np.linalg.eigh(self.covariance / np.outer(spread, spread))
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        errors = generator.standard_normal((draws, self.size))
        errors[:, self._covered] = errors[:, self._covered] @ root * spread
        return {key: fit.estimate + errors[:, self.columns[key]] for key, fit in self.fits.items()}
