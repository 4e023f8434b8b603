"""From a user's and an ad's vectors to the distribution of the winning price."""

from collections.abc import Callable
from itertools import pairwise
from math import exp, isfinite, log, log1p
from typing import TYPE_CHECKING, Any, Literal, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from hob.bidding.grid import Grid, ManyGrid
from hob.bidding.kernel import mix
from hob.bidding.prices import Floats, ManyPrices, Prices
from hob.bidding.zie import ManyZie, Zie

if TYPE_CHECKING:
    from hob.bidding.smooth import SmoothPrices

Family = Literal["zie", "gamma", "lognormal", "grid"]
Vectors = NDArray[np.floating[Any]]

# Outputs are clipped to these, so that no vector can overflow a distribution's parameters.
OUTPUT_LIMIT = 600.0
LOG_SCALE_LIMIT = 30.0
LOG_SHAPE_LIMIT = 4.0


class Head(msgspec.Struct, frozen=True):
    """How to read the outputs `mix @ (user * ad) + bias`. With prices in units of `price_scale`, they are

    zie        logit π, and ln λ (with `softplus_rate`, the number whose softplus is λ)
    gamma      ln shape, ln mean
    lognormal  ln σ, ln median
    grid       the logits of the bins that end at `points`, and of one more above them
    """

    family: Family
    mix: tuple[tuple[float, ...], ...]
    bias: tuple[float, ...]
    price_scale: float
    points: tuple[float, ...] = ()
    softplus_rate: bool = False

    def __post_init__(self) -> None:
        outputs = len(self.points) + 1 if self.family == "grid" else 2
        if len(self.mix) != outputs or len(self.bias) != outputs or len({len(row) for row in self.mix}) != 1:
            raise ValueError(f"this {self.family} head needs {outputs} biases and rows of weights")
        if not (np.isfinite(self.mix).all() and np.isfinite(self.bias).all()):
            raise ValueError("a head's weights must be finite")
        if not (isfinite(self.price_scale) and self.price_scale > 0):
            raise ValueError("price_scale must be positive and finite")
        rising = len(self.points) > 1 and self.points[0] == 0 and all(a < b for a, b in pairwise(self.points))
        if self.family == "grid" and not rising:
            raise ValueError("a grid's points must rise from 0")

    @property
    def dimension(self) -> int:
        return len(self.mix[0])

    @classmethod
    def of_embeddings(cls, dimension: int, price_scale: float) -> Self:
        """The inner product of the vectors' first halves gives π, and that of their second halves λ."""
        if dimension < 2 or dimension % 2:
            raise ValueError(f"a vector needs an even number of entries, not {dimension}")
        ones, zeros = (1.0,) * (dimension // 2), (0.0,) * (dimension // 2)
        return cls("zie", (ones + zeros, zeros + ones), (0.0, 0.0), price_scale, softplus_rate=True)

    def rescaled(self, factor: float) -> Self:
        """The same head for prices that are `factor` times as large, as in another unit."""
        if factor == 1:
            return self
        # Rounded, or a bid meant for a spike at 0.07 could come out as 0.06999999999999999, and lose.
        points = tuple(float(f"{point * factor:.14g}") for point in self.points)
        return msgspec.structs.replace(self, price_scale=self.price_scale * factor, points=points)


class Scorer:
    """A head made ready for use. It works in float64, where no product of float32 vectors overflows."""

    def __init__(self, head: Head) -> None:
        self.head = head
        self._mix = np.array(head.mix)
        self._bias = np.array(head.bias)
        self._points = np.array(head.points)
        self._weights = np.column_stack([self._mix, self._bias]).tobytes()
        self._dimension = head.dimension
        if head.family in ("gamma", "lognormal"):
            self._smooth_family = _import_smooth(head.family)

    def prices(self, user: bytes, ad: bytes) -> Prices:
        """For vectors as they are stored."""
        head, outputs = self.head, mix(self._weights, self._dimension, user, ad)
        if head.family == "zie":
            return self._zie(outputs[0], outputs[1])
        if head.family == "grid":
            return Grid(head.points, _cdf_of_logits(np.array(outputs)).tolist())
        return self._smooth(np.array(outputs))

    def outputs(self, users: Vectors, ads: Vectors) -> Floats:
        outputs: Floats = np.multiply(users, ads, dtype=np.float64) @ self._mix.T + self._bias
        return outputs

    def many(self, users: Vectors, ads: Vectors) -> ManyPrices:
        outputs = self.outputs(users, ads)
        if self.head.family == "zie":
            return self._many_zie(outputs)
        if self.head.family == "grid":
            return ManyGrid(self._points, _cdf_of_logits(outputs))
        return self._smooth(outputs)

    def _zie(self, logit: float, raw_rate: float) -> Zie:
        """`_many_zie` for one impression, in plain floats: this runs for every bid."""
        head = self.head
        pi = 1.0 / (1.0 + exp(-logit if logit > -OUTPUT_LIMIT else OUTPUT_LIMIT))
        if not raw_rate > -OUTPUT_LIMIT:
            raw_rate = -OUTPUT_LIMIT
        if not head.softplus_rate:
            rate = exp(raw_rate if raw_rate < LOG_SCALE_LIMIT else LOG_SCALE_LIMIT)
        else:
            rate = log1p(exp(raw_rate)) if raw_rate < OUTPUT_LIMIT else raw_rate
        rate /= head.price_scale
        return Zie(pi, rate if rate < 1e300 else 1e300)

    def _many_zie(self, outputs: Floats) -> ManyZie:
        logit, raw_rate = np.fmax(outputs, -OUTPUT_LIMIT).T
        if self.head.softplus_rate:
            rate = np.logaddexp(0.0, raw_rate)
        else:
            rate = np.exp(np.minimum(raw_rate, LOG_SCALE_LIMIT))
        return ManyZie(1.0 / (1.0 + np.exp(-logit)), np.minimum(rate / self.head.price_scale, 1e300))

    def _smooth(self, outputs: Floats) -> "SmoothPrices":
        shape = np.exp(_clip(outputs[..., 0], LOG_SHAPE_LIMIT))
        log_scale = _clip(outputs[..., 1], LOG_SCALE_LIMIT) + log(self.head.price_scale)
        return self._smooth_family(shape, log_scale)


def _import_smooth(family: Family) -> Callable[[Floats, Floats], "SmoothPrices"]:
    """Late, since only these two families need SciPy, which takes 20 MB in each worker."""
    from hob.bidding.gamma import Gamma
    from hob.bidding.lognormal import LogNormal

    if family == "gamma":
        return lambda shape, log_mean: Gamma(shape, shape * np.exp(-log_mean))
    return lambda sigma, log_median: LogNormal(log_median, sigma)


def _clip(outputs: Floats, limit: float) -> Floats:
    """Unlike `np.clip`, lets no NaN through."""
    return np.fmin(np.fmax(outputs, -limit), limit)


def _cdf_of_logits(logits: Floats) -> Floats:
    running: Floats = np.exp(_clip(logits, OUTPUT_LIMIT)).cumsum(axis=-1)
    return running[..., :-1] / running[..., -1:]
