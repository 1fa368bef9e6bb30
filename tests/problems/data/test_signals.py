"""Signals and images are read from arrays and tables, and a signal's dates decide the order of its points."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse

from optrun import problems
from optrun.problems import InputError

LEVELS = [10.0, 13, 11, 17, 19, 18]
DATES = pd.date_range("2023-10-15", periods=6, freq="17D")
SHUFFLE = [3, 4, 5, 0, 2, 1]
IMAGE = np.random.default_rng(0).integers(256, size=(4, 6))


def as_csv(frame, **options):
    pd.DataFrame(frame).to_csv("t.csv", index=False, **options)
    return "t.csv"


def as_parquet(frame):
    frame.to_parquet("t.parquet")
    return "t.parquet"


def read(data, **keys):
    """Return the signal, the notes and the warnings, after checking that both problems on signals agree on them."""
    trend, denoising = problems.trend_filter(data=data, **keys), problems.tv_denoise(data=data, noise=0, **keys)
    assert trend.x0.tolist() == denoising.x0.ravel().tolist() and trend.source.warnings == denoising.source.warnings
    return trend.x0.tolist(), " ".join(trend.source.notes), " ".join(trend.source.warnings)


@pytest.mark.parametrize("make", [problems.tv_denoise, problems.restoration, problems.poisson_deblur])
@pytest.mark.parametrize("convert", [np.uint8, np.float32, np.ndarray.tolist, scipy.sparse.csr_array, pd.DataFrame])
def test_an_array_gives_the_same_problem_as_a_file_of_it(make, convert):
    np.save("image.npy", IMAGE.astype(float))
    given, saved = make(data=convert(IMAGE)), make(data="image.npy")
    assert np.array_equal(given.x0, saved.x0) and given.objective(given.x0 + 1) == saved.objective(saved.x0 + 1)


@pytest.mark.parametrize("convert", [list, tuple, np.array, pd.Series, pa.array])
def test_a_signal_may_be_any_vector(convert):
    assert read(convert(LEVELS))[0] == LEVELS


def test_a_problem_does_not_share_the_callers_array():
    signal = np.array(LEVELS)
    problem = problems.trend_filter(data=signal)
    signal[:] = 0
    assert problem.loss.value(np.array(LEVELS)) == 0


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([1, np.nan, 3], "NaN at the index"),
        (np.ones(5) * 1j, "complex"),
        ([[1, 2], [3]], "equal length"),
        (np.ones((3, 3, 3)), "must be a matrix"),
        ([], "empty"),
        (pd.Series([1, None, 3]), "missing value.*correct the data"),
    ],
)
@pytest.mark.parametrize("make", [problems.trend_filter, problems.restoration])
def test_an_unusable_array_is_refused_with_the_cause(make, data, cause):
    with pytest.raises(InputError, match=cause):
        make(data=data)


@pytest.mark.parametrize(
    "pattern", ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%Y", "%b %d, %Y", "%m/%d/%Y %H:%M"]
)
def test_rows_are_sorted_by_dates_in_any_common_format(pattern):
    signal, notes, warnings = read(
        as_csv(pd.DataFrame({"date": DATES.strftime(pattern), "level": LEVELS}).iloc[SHUFFLE])
    )
    assert signal == LEVELS and "sorted by column 'date'" in notes and not warnings


@pytest.mark.parametrize(
    "convert", [pd.DataFrame, pd.DataFrame.squeeze, pd.DataFrame.reset_index, pa.table, as_parquet]
)
def test_dates_are_also_read_from_a_pandas_index(convert):
    assert read(convert(pd.DataFrame({"level": LEVELS}, DATES).iloc[SHUFFLE]))[0] == LEVELS


@pytest.mark.parametrize(
    ("name", "times", "is_even"),
    [
        ("date", pd.date_range("2023-01-01", periods=6, freq="MS"), True),
        ("date", pd.date_range("2023-01-01", periods=6, freq="MS").strftime("%d/%m/%Y"), True),
        ("date", pd.bdate_range("2023-03-01", periods=6), False),
        ("year", [2001, 2002, 2003, 2007, 2008, 2009], False),
        ("depth", [0.1, 0.2, 0.3, 0.4, 0.5, 0.6], True),
        ("depth", [0.1, 0.2, 0.3, 0.4, 0.5, 0.9], False),
    ],
)
def test_uneven_spacing_gets_a_warning(name, times, is_even):
    signal, _, warnings = read(as_csv({name: times, "level": LEVELS}))
    assert signal == LEVELS and ("treated as evenly spaced" in warnings) != is_even


def test_the_target_picks_a_column():
    frame = pd.DataFrame({"year": range(2001, 2007), "mean": LEVELS, "uncertainty": 0.1}).iloc[::-1]
    with pytest.raises(InputError, match=r"mean, uncertainty.*problem\.target=mean"):
        problems.trend_filter(data=as_csv(frame))
    assert "read as an image" in problems.tv_denoise(data="t.csv").source.warnings[0]
    assert read("t.csv", target="mean")[0] == read("t.csv", target=1)[0] == LEVELS
    assert read(IMAGE, target=2)[0] == IMAGE[:, 2].tolist()
    with pytest.raises(InputError, match=r"no column 'men' for problem\.target"):
        read("t.csv", target="men")


@pytest.mark.parametrize("keys", [{}, {"target": "level"}])
def test_repeated_dates_are_refused_by_name(keys):
    data = as_csv({"date": DATES[:3].repeat(2), "site": ["north", "south"] * 3, "level": LEVELS})
    with pytest.raises(InputError, match="column 'date' repeats 2023-10-15, 2023-11-01"):
        problems.trend_filter(data=data, **keys)


def test_dates_whose_order_is_ambiguous_are_refused():
    with pytest.raises(InputError, match="day or the month first"):
        read(as_csv({"date": ["03/01/2023", "01/02/2023", "02/03/2023", "01/01/2023"], "level": LEVELS[:4]}))


@pytest.mark.parametrize("times", [{"date": list("uvwxyz")}, {"year": [2001] * 3 + [2002] * 3, "month": [1, 5, 9] * 2}])
def test_times_that_cannot_be_read_get_a_warning(times):
    signal, _, warnings = read(as_csv(times | {"level": LEVELS}))
    assert signal == LEVELS and "could not be read" in warnings


def test_an_error_says_so_if_it_suggests_a_key_that_the_problem_lacks():
    Path("t.csv").write_text("date;level\n2023-01-01;1,234\n2023-01-02;2\n2023-01-03;3\n")
    with pytest.raises(InputError, match=r"has no key problem\.decimal"):
        read("t.csv")
