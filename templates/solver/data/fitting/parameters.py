"""What a fit estimates, on the scales that it searches on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backend.arrays import Booleans, Floats


class Prior(NamedTuple):
    """A distribution of a parameter, or of its logarithm."""

    number: int  # of the parameter
    kind: str  # "normal", "laplace", or for drawing starts "uniform"
    first: float  # the centre, or the lower end
    second: float  # the width, or the upper end
    unit: float = 0.0  # as in `Parameters.units`
    # Whether it is a density of the parameter itself, although its logarithm has that distribution.
    tilted: bool = False

    def quantile(self, share: Floats) -> Floats:
        from scipy.special import ndtri

        if self.kind == "uniform":
            found = self.first + (self.second - self.first) * share
        elif self.kind == "normal":
            found = self.first + self.second * ndtri(share)
        else:
            found = self.first - self.second * np.sign(share - 0.5) * np.log1p(
                -np.abs(2 * share - 1)
            )
        return unscaled(found, self.unit)


def scaled(values: Floats, units: Floats | float) -> Floats:
    """Numbers, or their logarithms where `units` is not zero. One that is not positive has -inf."""
    with np.errstate(all="ignore"):
        return np.where(
            np.equal(units, 0), values, np.log(np.maximum(values, 0.0)) / units
        )


def unscaled(x: Floats, units: Floats | float) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(np.equal(units, 0), x, np.exp(x * units))


def scale_slopes(values: Floats, units: Floats | float) -> Floats:
    """The derivatives of some numbers by their scaled forms."""
    return np.where(np.equal(units, 0), 1.0, values * units)


@dataclass(frozen=True, eq=False)
class Parameters:
    """A point `x` has them on their scales, as do `guess`, `low` and `high`."""

    names: tuple[str, ...]
    # 0 for a linear scale; or the natural logarithm of its logarithm's base
    units: Floats
    guess: Floats
    low: Floats
    high: Floats
    priors: tuple[Prior, ...] = ()
    # For starts, in place of an even spread within the bounds.
    draws: tuple[Prior, ...] = ()
    # How many of the last are sizes of noise, which are found for each start.
    sizes: int = 0

    @property
    def logarithmic(self) -> Booleans:
        return self.units > 0

    @property
    def movable(self) -> Booleans:
        """Equal bounds hold a parameter where it is."""
        return self.low < self.high

    def values(self, x: Floats) -> Floats:
        return unscaled(x, self.units)

    def starts(self, count: int, seed: int) -> Floats:
        """A Latin hypercube. Where there is no bound, it reaches a factor of ten from the guess."""
        rng = np.random.default_rng(seed)
        guess = np.clip(self.guess, self.low, self.high)
        cells = rng.permuted(np.tile(np.arange(count), (len(guess), 1)), axis=1).T
        shares = (cells + rng.uniform(0.001, 0.999, cells.shape)) / count
        values = self.values(guess)
        reach = np.sort(
            [
                np.where(values == 0, -1.0, values / 10),
                np.where(values == 0, 1.0, values * 10),
            ],
            axis=0,
        )
        low, high = np.where(
            np.isfinite([self.low, self.high]),
            [self.low, self.high],
            scaled(reach, self.units),
        )
        points = low + (high - low) * shares
        for draw in self.draws:
            points[:, draw.number] = scaled(
                draw.quantile(shares[:, draw.number]), self.units[draw.number]
            )
        return np.asarray(np.clip(points, self.low, self.high))
