"""A pattern that repeats, as a sum of harmonics, and the prior of its period."""

import numpy as np
import pandas as pd

#: The numbers of harmonics, all equally probable. The last holds any pattern over the months of a
#: year, or the hours of a day.
RUNGS = 1, 2, 4, 12
#: With fewer repeats, a season of unknown period cannot be told from a few changes.
FEWEST_CYCLES = 4
#: So many seasons are sought, as for the week and the year. More may be given.
MOST_SOUGHT = 2


def numbered(name: str, season: int) -> str:
    """Name a variable of one of the seasons, which count from 0."""
    return f"season_{name}_{season + 1}" if season else f"season_{name}"


def harmonics(times: np.ndarray, period: float, count: int) -> np.ndarray:
    """Return a row for the cosine, and then for the sine, of each multiple of the frequency."""
    turns = np.exp(2j * np.pi / period * (times % period))[None].repeat(count, 0).cumprod(axis=0)
    return np.concatenate([turns.real, turns.imag], axis=1).reshape(2 * count, len(times))


def harmonic_count(rung: int, period: float) -> int:
    """Return how many of the harmonics on one of the `RUNGS` points a step apart can show."""
    return int(min(RUNGS[rung], period // 2))


def calendar_periods(labels: pd.Index, times: np.ndarray) -> np.ndarray:
    """Return those of the day, the week and the year that dated rows hold twice, in usual steps."""
    labels = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    if not isinstance(labels, pd.DatetimeIndex):
        return np.empty(0)
    days = (labels[-1] - labels[0]) / pd.Timedelta(days=1) / times[-1]
    periods = np.array([1, 7, 365.25]) / days
    # Months differ in length, and clocks are put forward, so a step is known only so well.
    is_whole = np.abs(periods - periods.round()) < periods * (0.02 if days > 20 else 5e-4)
    periods = np.where(is_whole, periods.round(), periods.round(3))
    return periods[(periods >= 2) & (periods <= (times[-1] + 1) / 2)]


def is_exact(period: float, calendar: np.ndarray) -> bool:
    """Tell whether the prior gives a period a probability, and not a density."""
    return not period % 1 or period in calendar


def log_period_prior(period: float, span: float, calendar: np.ndarray) -> float:
    """Return the log probability of an exact period, and the log density of any other's frequency.

    The calendar's periods have half of the prior, and whole ones half of the rest. Of those and of
    the others, the frequency is about uniform.
    """
    longest, total = span / FEWEST_CYCLES, 0.0
    if 2 <= period <= longest and not period % 1:
        total = 1 / (period * (period + 1) * (1 - 2 / (longest // 1 + 1)))
    elif 2 <= period <= longest and period not in calendar:
        total = 1 / (1 - 2 / longest)
    if len(calendar):
        total = (total + (period in calendar) / len(calendar)) / 2
    return float(np.log(total)) if total else -np.inf


def draw_period(rng: np.random.Generator, span: float, calendar: np.ndarray) -> float:
    """Draw from `log_period_prior`."""
    longest = span / FEWEST_CYCLES
    if len(calendar) and rng.random() < 0.5:
        return float(calendar[rng.integers(len(calendar))])
    if rng.random() < 0.5:
        return 1 / rng.uniform(1 / longest, 0.5)
    return 1 / rng.uniform(1 / (longest // 1 + 1), 0.5) // 1
