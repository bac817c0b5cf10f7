"""Forecasts and their outcomes -> each day's errors -> a few whole days that stand for all."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from market_sim.fitting.base import Tables
from market_sim.fitting.grid.days import Days, DaySeries, common_days
from market_sim.fitting.reading.dates import as_date
from market_sim.runtime.errors import InputError
from strategies.view import Floats
from strategies.words import counted

_LEAST_CORRELATION = 0.5
_MOST_BIAS = 0.2  # of the outcome's mean
_MOST_ROUNDS = 20


@dataclass(frozen=True)
class Forecast:
    """`weight` is the kWh that one kW of the series adds to a period's demand in the market."""

    forecast: DaySeries
    outcome: DaySeries
    weight: float

    def errors(self, days: Days) -> Floats:
        """In the market's kWh. Where the outcome has a gap, the forecast is taken to be right."""
        errors = self.outcome.values(days) - self.forecast.values(days)
        return self.weight * np.where(self.outcome.copied(days), 0, errors)

    def question(self, days: Days) -> None:
        """Two series that are not of one thing would give errors that no forecaster makes."""
        told, seen = (each.values(days).ravel() for each in (self.forecast, self.outcome))
        notes, other = self.forecast.series.notes, self.outcome.series.notes.taken["column"]
        name = notes.taken["column"]
        size = np.abs(seen - told).mean()
        notes.taken["mean absolute error"] = f"{size:,.6g} kW, on a mean of {seen.mean():,.6g}"
        if not size:
            notes.warn(f"{name!r} equals {other!r}, so it has no errors; check both columns")
        elif abs(told.mean() - seen.mean()) > _MOST_BIAS * abs(seen.mean()):
            notes.warn(
                f"{name!r} averages {told.mean():,.0f} kW, but {other!r} {seen.mean():,.0f}, and "
                "every shock holds that gap; check that both are of one area and in the right unit"
            )
        elif min(told.std(), seen.std()) and np.corrcoef(told, seen)[0, 1] < _LEAST_CORRELATION:
            notes.warn(f"{name!r} hardly follows {other!r}; check that it is its forecast")
        elif (lag := _best_lag(told, seen)) and (hours := lag * self.forecast.day.hours) % 1 == 0:
            notes.warn(
                f"{name!r} would fit {other!r} better {abs(hours):g} h "
                f"{'later' if lag > 0 else 'earlier'}; check that both are on one clock"
            )


def _best_lag(told: Floats, seen: Floats) -> int:
    """The periods by which to delay the forecast, if that takes a twentieth off its error."""
    sizes = {lag: (np.roll(told, lag) - seen).std() for lag in range(-8, 9)}
    best = min(sizes, key=sizes.__getitem__)
    return best if sizes[best] < 0.95 * sizes[0] else 0


def error_days(forecasts: dict[str, Forecast], played: Days | None) -> Days:
    """The days that have every forecast and its outcome. For a replay, the earlier ones."""
    series = {role: each.outcome for role, each in forecasts.items()}
    have = common_days(series | {f"{role}_forecast": f.forecast for role, f in forecasts.items()})
    if not (played and played.replay):
        return have
    if have.first >= played.first:
        raise InputError(
            f"a replay's shocks come from earlier days, but the forecasts have none before "
            f"{as_date(played.first)}; give earlier dates, replay later ones, or pass --shocks 0"
        )
    return Days(have.first, have.first, played.first - 1)


def fit_shocks(forecasts: list[Forecast], days: Days, count: int) -> tuple[list[Tables], str]:
    """`[[shocks]]` tables of equal chance, and a sentence on how well they stand for all days."""
    series = [each for pair in forecasts for each in (pair.forecast, pair.outcome)]
    whole = ~np.any([each.copied(days) for each in series], axis=(0, 2))
    if not whole.any():
        raise InputError(f"each of the {days} has a gap, so none can be a shock; give other dates")
    errors = np.sum([pair.errors(days) for pair in forecasts], axis=0)[whole]
    dates = np.arange(days.first, days.last + 1)[whole]
    chosen = representatives(errors, count)
    shocks = errors[chosen]

    def held(some: Floats, every: Floats) -> str:
        spreads = [np.sqrt(np.mean(each.var(axis=0))) for each in (some, every)]
        part = f"{spreads[0] / spreads[1]:.0%}" if spreads[1] > 1e-9 else "all"
        return f"{part} of the spread ({spreads[0]:,.4g} of {spreads[1]:,.4g} kWh)"

    fewer = f"; --shocks {count} would need more days" * (len(chosen) < count)
    left_out = f", less {(~whole).sum():,} with a gap" * (not whole.all())
    sentence = (
        f"The errors of {counted(len(chosen), 'whole day')}, equally likely, stand for {days}"
        f"{left_out}{fewer}. As standard deviations, they hold {held(shocks, errors)} of a "
        f"period's error, and {held(shocks.sum(axis=1), errors.sum(axis=1))} of the day's total. "
        f"That total averages {shocks.sum(axis=1).mean():,.4g} kWh in the shocks, and "
        f"{errors.sum(axis=1).mean():,.4g} over all days."
    )
    tables = [{"name": str(as_date(dates[n])), "extra_demand_kwh": errors[n]} for n in chosen]
    return tables, sentence


def representatives(days: Floats, count: int) -> list[int]:
    """The rows, in order, whose distribution is nearest to that of all rows in energy distance.

    For n chosen rows x, that is 2/n Σ_i mean_y |x_i − y| − 1/n² Σ_ij |x_i − x_j|, plus a constant.
    The second term keeps them apart; the centres of clusters would understate the spread. One row
    at a time is exchanged for the best other, until none helps.
    """
    if count >= len(days):
        return list(range(len(days)))
    to_all = np.array([cdist(row[None], days).mean() for row in days])
    middles = (2 * np.arange(count) + 1) * len(days) // (2 * count)
    chosen = np.argsort(days.sum(axis=1), kind="stable")[middles]
    to_chosen = cdist(days[chosen], days)
    for _ in range(_MOST_ROUNDS):
        before = chosen.copy()
        for n in range(count):
            cost = count * to_all - (to_chosen.sum(axis=0) - to_chosen[n])
            cost[np.delete(chosen, n)] = np.inf
            chosen[n] = cost.argmin()
            to_chosen[n] = cdist(days[chosen[n], None], days)
        if (chosen == before).all():
            break
    return sorted(chosen.tolist())
