"""A portfolio's table may hold prices, returns or growth factors, and columns of times are not assets."""

import numpy as np
import pandas as pd
import pytest

from optrun import problems
from optrun.problems import InputError

FACTORS = pd.DataFrame(np.exp(0.03 * np.random.default_rng(0).standard_normal((40, 3))), columns=["oak", "elm", "ash"])
PRICES = pd.concat([FACTORS[:1] * 0 + 1, FACTORS.cumprod()], ignore_index=True)
DATES = pd.bdate_range("2023-01-02", periods=len(PRICES))
WEIGHTS = np.array([0.2, 0.5, 0.3])


def assert_is_the_portfolio_of_the_factors(data, **keys):
    problem = problems.portfolio(data=data, **keys)
    assert problem.objective(WEIGHTS) == pytest.approx(-np.log(FACTORS @ WEIGHTS).mean(), abs=1e-14)
    assert not problem.source.warnings


@pytest.mark.parametrize(
    ("data", "content"),
    [(FACTORS, None), (FACTORS, "factors"), (FACTORS - 1, "returns"), (PRICES * [5, 80, 1], "prices")],
)
def test_each_content_gives_the_same_problem(data, content):
    assert_is_the_portfolio_of_the_factors(data, content=content)


def test_prices_are_put_in_chronological_order():
    newest_first = PRICES.set_axis(DATES).iloc[::-1]
    newest_first.to_csv("prices.csv", index_label="Date")
    for data in (newest_first, "prices.csv"):
        assert_is_the_portfolio_of_the_factors(data, content="prices")


@pytest.mark.parametrize("data", [PRICES, PRICES[:4], PRICES[1:], 100 * PRICES[1:5], abs(FACTORS - 1)])
def test_a_table_that_does_not_look_like_factors_gets_a_warning_unless_the_user_says_it_is(data):
    assert "problem.content" in problems.portfolio(data=data).source.warnings[0]
    assert not problems.portfolio(data=data, content="factors").source.warnings


def test_percentages_get_a_warning():
    assert "divide them by 100" in problems.portfolio(data=100 * abs(FACTORS - 1), content="returns").source.warnings[0]


@pytest.mark.parametrize(
    ("data", "content", "cause"),
    [
        (FACTORS - 1, None, r"no growth factor is negative.*problem\.content"),
        (FACTORS - 1, "prices", "prices are positive"),
        (100 * (FACTORS - 1), "returns", "divide them by 100"),
        (PRICES[:1], "prices", "At least two"),
        (np.array([[1.0, 1.1], [0, 0], [0.9, 1]]), None, "0 in period 2"),
    ],
)
def test_impossible_entries_are_refused(data, content, cause):
    with pytest.raises(InputError, match=cause):
        problems.portfolio(data=data, content=content)


def test_a_column_of_years_is_not_an_asset():
    years = pd.DataFrame({"Year": range(1980, 2020)})
    assert_is_the_portfolio_of_the_factors(years.join(FACTORS))
    assert "column 'Year' would multiply" in problems.portfolio(data=FACTORS.join(years)).source.warnings[0]


def test_a_ticker_symbol_that_reads_like_a_time_is_an_asset():
    assert_is_the_portfolio_of_the_factors(FACTORS.rename(columns={"oak": "DAY"}))
