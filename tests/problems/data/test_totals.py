"""A final row is dropped as a total only if the columns in use add up to it, and the user is warned either way."""

from pathlib import Path

import pytest

from optrun.problems import read_samples

SCHOOLS = "school,year,pupils,staff,score\nNorth,2020,310,20,61\nHill,2020,120,9,74\nPark,2020,455,31,58\n"


def read(last_rows, **keys):
    Path("t.csv").write_text(SCHOOLS + last_rows)
    samples = read_samples("t.csv", **keys)
    return len(samples.b), " ".join(samples.source.warnings)


@pytest.mark.parametrize(
    ("row", "keys"),
    [
        ("All Saints,2020,97,8,88", {"columns": ["pupils"]}),
        ("All Saints,2020,97,8,88", {}),  # the constant year equals its own mean
        ("All Saints,2020,97,60,88", {"drop": ["staff"]}),  # only the unused column adds up
        ("All Saints,2020,295,8,88", {}),  # one column of three equals its mean
    ],
)
def test_a_sample_whose_name_sounds_like_a_total_is_kept(row, keys):
    n_samples, warnings = read(row, **keys)
    assert n_samples == 4 and "line 5 says 'All Saints'" in warnings


@pytest.mark.parametrize("row", ["All,2020,885,60,61.2", "Mean,2020,295,20,64.33", ",,885,60,193"])
def test_a_row_of_totals_or_means_is_dropped_with_a_warning(row):
    n_samples, warnings = read(row)
    assert n_samples == 3 and "line 5 holds totals" in warnings


def test_an_unlabelled_row_is_kept_if_only_unused_columns_add_up():
    assert read("Lake,2020,220,14,69\nMoor,2020,1105,74,50", columns=["year"])[0] == 5
    assert read("Lake,2020,220,14,69\nMoor,2020,1105,74,50")[0] == 4


def test_a_sample_above_a_true_total_is_kept():
    n_samples, warnings = read("All Saints,2020,97,8,88\nTotal,,982,68,")
    assert n_samples == 4 and "line 6 holds totals" in warnings
