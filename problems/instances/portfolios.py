"""The log-optimal portfolio problem, and the conversion of prices or returns to the growth factors that it needs.

If an asset's price goes from P to P′ in one period, its growth factor is P′/P and its return is P′/P − 1.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from optrun.problems.core import Array, Features, InputError, Matrix, Source
from optrun.problems.data.sources import open_table
from optrun.problems.data.times import leading_time_positions, sort_by_time, time_columns
from optrun.problems.data.unlabelled import read_unlabelled
from optrun.problems.instances.classics import RowKeys
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.linalg import by_columns, dense
from optrun.problems.losses.barrier import LogBarrier
from optrun.problems.problem import Problem
from optrun.problems.regularisers.sets import Simplex
from optrun.problems.support.parameters import Positive
from optrun.problems.support.unused_keys import never_uses

# An asset that doubles or halves in a typical period suggests that the table holds something else.
_MAX_PLAUSIBLE_FACTOR = 2.0
# A larger return in a typical period suggests that the table holds percentages, prices or growth factors.
_MAX_PLAUSIBLE_RETURN = 0.25
# Consecutive prices are strongly correlated, whereas consecutive growth factors are nearly independent.
_AUTOCORRELATION_OF_PRICES = 0.5
_MIN_PERIODS_FOR_AUTOCORRELATION = 8

_SET_CONTENT = "Say what the table holds with problem.content=prices, returns or factors."


@dataclass(frozen=True, kw_only=True)
class PortfolioKeys(RowKeys):
    """These config keys describe a table with a row for each period and a column for each asset.

    Args:
        content: What the table holds: `prices`, `returns` such as 0.02, or growth `factors` such as 1.02. By default
            it is taken to hold factors, with a warning if it does not look like them.
        n: The number of generated periods.
        p: The number of generated assets.
        volatility: The standard deviation of the logarithm of a generated growth factor.
    """

    content: Literal["prices", "returns", "factors"] | None = None
    volatility: Positive = 0.1


@never_uses("standardise")
@problem_with_keys(n=1000, p=100)
def portfolio(keys: PortfolioKeys) -> Problem:
    """Minimise −(1/n) Σ log(aᵢᵀx) over the unit simplex, to find the portfolio whose wealth grows fastest.

    xⱼ is the fraction of the wealth that is held in asset j. The vector aᵢ holds the factor, such as 1.02, by which
    each asset's price grew in period i of n.

    Returns:
        A problem that starts with equal fractions in all assets.

    Example:
        >>> problems.portfolio(n=100, p=5).x0.shape
        (5,)
    """
    if keys.data is None:
        factors = np.exp(keys.volatility * keys.random_generator().standard_normal((keys.n, keys.p)))
        features, source = None, None
    else:
        factors, names, source = _read_growth_factors(keys)
        features = Features(names)
    n_periods, n_assets = factors.shape
    loss = LogBarrier(by_columns(-factors), np.zeros(n_periods), mean=True)  # −(1/n) Σ log(0 − (−aᵢ)ᵀx)
    return Problem(loss, Simplex(), np.full(n_assets, 1 / n_assets), source=source, features=features)


def _read_growth_factors(keys: PortfolioKeys) -> tuple[Matrix, tuple[str, ...], Source]:
    """Return the growth factors with a row for each period, the names of the assets, and the source."""
    values, names, source = _read_assets(keys)
    if keys.content == "prices":
        factors = _factors_from_prices(dense(values), names, source.name)
        note, warning = "each price is divided by the price before it", None
    elif keys.content == "returns":
        factors = _factors_from_returns(dense(values), names, source.name)
        note, warning = "1 is added to each return", _warning_about_returns(dense(values))
    else:
        factors = values
        note = "the entries are taken as growth factors (see problem.content)"
        if factors.min() < 0:
            raise InputError(f"{source.name} holds {factors.min():g}, but no growth factor is negative. {_SET_CONTENT}")
        warning = None if keys.content else _warning_about_factors(dense(values), names)
    is_total_loss = factors @ np.ones(factors.shape[1]) == 0
    if is_total_loss.any():
        raise InputError(
            f"{source.name}: every asset's growth factor is 0 in period {is_total_loss.argmax() + 1}, so F is infinite "
            f"for every portfolio. {_SET_CONTENT}"
        )
    warnings = (*source.warnings, warning) if warning else source.warnings
    return factors, names, replace(source, notes=(*source.notes, note), warnings=warnings)


def _read_assets(keys: PortfolioKeys) -> tuple[Matrix, tuple[str, ...], Source]:
    """Return the table's numbers without its columns of times. Prices are put in chronological order."""
    notes: list[str] = []
    warnings: list[str] = []
    are_prices = keys.content == "prices"
    table = open_table(keys.data, keys, notes, with_index=are_prices)
    if are_prices:  # the order of returns or factors does not affect F
        table = sort_by_time(table, time_columns(table, keys), notes, warnings, expect_even_spacing=False)
    time_names = [table.names[position] for position in leading_time_positions(table, keys)]
    notes += [f"column {name!r} is taken for the time, and not for an asset" for name in time_names]
    return read_unlabelled(table, keys.with_values(drop=[*(keys.drop or ()), *time_names]), notes, warnings)


def _factors_from_prices(prices: Array, names: tuple[str, ...], origin: str) -> Array:
    if len(prices) < 2:
        raise InputError(f"{origin} has one row of prices. At least two are needed to compute a growth factor.")
    if prices.min() <= 0:
        raise InputError(
            f"{origin}: column {names[prices.min(axis=0).argmin()]!r} holds {prices.min():g}, but prices are positive. "
            "Leave the column out with problem.drop, or if the table holds returns, set problem.content=returns."
        )
    return prices[1:] / prices[:-1]


def _factors_from_returns(returns: Array, names: tuple[str, ...], origin: str) -> Array:
    if returns.min() < -1:
        raise InputError(
            f"{origin}: column {names[returns.min(axis=0).argmin()]!r} holds {returns.min():g}, but no return is below "
            "−1, which is a total loss. If these are percentages, divide them by 100."
        )
    return 1 + returns


def _warning_about_returns(returns: Array) -> str | None:
    """Return a warning if the returns are implausibly large, and otherwise None."""
    typical = np.median(np.abs(returns), axis=0).max()
    if typical <= _MAX_PLAUSIBLE_RETURN:
        return None
    return (
        f"a typical return of one asset is {typical:.3g}, which means {typical:.0%} in one period. If the table holds "
        "percentages, divide them by 100. If it holds prices or growth factors, change problem.content."
    )


def _warning_about_factors(values: Array, names: tuple[str, ...]) -> str | None:
    """Return a warning if the entries do not look like growth factors, and otherwise None."""
    medians = np.median(values, axis=0)
    is_implausible = (medians > _MAX_PLAUSIBLE_FACTOR) | (medians < 1 / _MAX_PLAUSIBLE_FACTOR)
    if is_implausible.any():
        asset = is_implausible.argmax()
        evidence = f"column {names[asset]!r} would multiply wealth by {medians[asset]:.4g} in a typical period"
    elif min(values.shape) > 1 and np.all(values[0] == values[0, 0]):
        evidence = f"every asset starts at {values[0, 0]:g}, as rebased prices do"
    elif _are_autocorrelated(values):
        evidence = "each row is close to the row before it, as with prices"
    else:
        return None
    return f"the entries are taken as growth factors such as 1.02, but {evidence}. {_SET_CONTENT}"


def _are_autocorrelated(values: Array) -> bool:
    """Return whether consecutive entries are strongly correlated in most of the columns that vary."""
    varying = values[:, np.ptp(values, axis=0) > 0]
    if len(values) < _MIN_PERIODS_FOR_AUTOCORRELATION or varying.size == 0:
        return False
    # For a stationary series with autocorrelation r at lag 1, the mean squared step is 2(1 − r) times the variance.
    autocorrelations = 1 - np.mean(np.diff(varying, axis=0) ** 2, axis=0) / (2 * varying.var(axis=0))
    return bool(np.median(autocorrelations) > _AUTOCORRELATION_OF_PRICES)
