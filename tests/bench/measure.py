"""Interleaved rounds, their statistics, and how two contenders compare."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import median, quantiles

Sample = Callable[[], float]


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def amount(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    if unit == "s" and value < 1:
        value, unit = (value * 1e3, "ms") if value >= 1e-3 else (value * 1e6, "µs")
    return f"{number(value)} {unit}".rstrip()


@dataclass
class Series:
    """One contender's samples, round by round."""

    rounds: list[list[float]] = field(default_factory=list)

    @property
    def samples(self) -> list[float]:
        return [sample for samples in self.rounds for sample in samples]

    @property
    def median(self) -> float:
        return median(self.samples)

    @property
    def p99(self) -> float | None:
        return quantiles(self.samples, n=100, method="inclusive")[98] if len(self.samples) >= 100 else None

    @property
    def spread(self) -> float | None:
        """The interquartile range of the rounds' medians, as a share of the median."""
        if len(self.rounds) < 3:
            return None
        low, _, high = quantiles([median(samples) for samples in self.rounds], n=4, method="inclusive")
        return (high - low) / self.median


def interleave(contenders: list[Sample], rounds: int, per_round: int | list[int] = 1) -> list[Series]:
    """Each round gives each contender a turn, starting one further on, so that noise falls on all alike."""
    counts = [per_round] * len(contenders) if isinstance(per_round, int) else per_round
    series = [Series() for _ in contenders]
    for first in range(rounds):
        for turn in range(len(contenders)):
            at = (first + turn) % len(contenders)
            series[at].rounds.append([contenders[at]() for _ in range(counts[at])])
    return series


@dataclass(frozen=True)
class Target:
    text: str
    holds: Callable[[float, float], bool]
    bound: float
    inverted: bool = False  # the ratio is theirs to ours


def at_most(bound: float) -> Target:
    return Target(f"≤ {bound:g}×", operator.le, bound)


def at_least(bound: float) -> Target:
    return Target(f"≥ {bound:g}×", operator.ge, bound)


def faster(times: float) -> Target:
    return Target(f"≥ {times:,g}× faster", operator.ge, times, inverted=True)


def within(share: float) -> Target:
    return Target(f"within {share:.0%}", lambda ratio, bound: max(ratio, 1 / ratio) <= bound, 1 + share)


@dataclass(frozen=True)
class Result:
    """One line of the report. The unit "s" is shown at a scale that suits the value."""

    work: str
    ours: Series
    beside: str
    theirs: Series
    target: Target | None
    unit: str = "s"

    @property
    def ratio(self) -> float:
        ratio = self.ours.median / self.theirs.median
        return 1 / ratio if self.target and self.target.inverted else ratio

    @property
    def met(self) -> bool | None:
        return self.target.holds(self.ratio, self.target.bound) if self.target else None
