"""The frames of pandas, Arrow and polars, and parquet files, keep the types and the meaning of their columns."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from optrun.problems import InputError, read_samples

SHUFFLED = pd.DataFrame({"x": [1.5, 2, 4, 3], "y": [1.0, 2, 3, 5]}, index=[7, 3, 9, 1])


def as_parquet(frame):
    pq.write_table(pa.table(frame), "t.parquet")
    return "t.parquet"


def through_polars(frame):
    return pl.from_arrow(pa.Table.from_pandas(frame))


def through_polars_csv(frame):
    through_polars(frame).write_csv("t.csv")
    return "t.csv"


@pytest.mark.parametrize(
    "convert", [pa.table, pa.RecordBatch.from_pandas, as_parquet, through_polars, through_polars_csv]
)
@pytest.mark.parametrize("index", [SHUFFLED.index, pd.MultiIndex.from_arrays([[1, 1, 2, 2], [4, 3, 2, 1]])])
def test_a_hidden_pandas_index_is_neither_the_target_nor_a_feature(convert, index):
    samples = read_samples(convert(SHUFFLED.set_axis(index)))
    assert samples.names == ["x"] and samples.b.tolist() == [1, 2, 3, 5]


def test_a_named_pandas_index_is_left_out_of_an_arrow_table():
    samples = read_samples(pa.table(SHUFFLED.rename_axis("patient")))
    assert samples.names == ["x"] and samples.b.tolist() == [1, 2, 3, 5]


@pytest.mark.parametrize("convert", [pa.table, through_polars])
def test_a_hidden_pandas_index_is_left_out_of_both_parts_of_a_pair(convert):
    samples = read_samples((convert(SHUFFLED[["x"]]), convert(SHUFFLED[["y"]])))
    assert samples.names == ["x"] and samples.b.tolist() == [1, 2, 3, 5]


ORDERED_FORMS = {
    "pandas": lambda frame: frame,
    "series": lambda frame: (frame[["x"]], frame.risk),
    "categorical": lambda frame: (frame[["x"]], frame.risk.array),
    "arrow": pa.table,
    "parquet": as_parquet,
    "polars": lambda frame: pl.from_pandas(frame.astype({"risk": str})).cast(
        {"risk": pl.Enum(list(frame.risk.cat.categories))}
    ),
}


@pytest.mark.parametrize("form", ORDERED_FORMS)
@pytest.mark.parametrize("order", [["low", "medium", "High"], ["High", "low"]])
def test_the_highest_level_of_an_ordered_category_is_the_positive_label(form, order):
    risk = pd.Categorical(["High", "low", "low", "High"], order, ordered=True)
    data = ORDERED_FORMS[form](pd.DataFrame({"x": [1.5, 2, 4, 3], "risk": risk}))
    assert read_samples(data, labels=True).b.tolist() == np.where(risk == order[-1], 1, -1).tolist()
    assert read_samples(data, positive=order[0]).b.tolist() == np.where(risk == order[0], 1, -1).tolist()


@pytest.mark.parametrize(("is_ordered", "signs"), [(True, [1, -1, -1, 1]), (False, [-1, 1, 1, -1])])
def test_numeric_levels_follow_their_category_only_if_it_is_ordered(is_ordered, signs):
    frame = pd.DataFrame({"x": [1.5, 2, 4, 3], "grade": pd.Categorical([1, 2, 2, 1], [2, 1], ordered=is_ordered)})
    assert read_samples(frame, labels=True).b.tolist() == signs


@pytest.mark.filterwarnings("error")
def test_a_lazy_frame_is_collected():
    lazy = pl.from_pandas(SHUFFLED).lazy().filter(pl.col("y") > 1)
    for data in (lazy, (lazy.select("x"), lazy.select("y"))):
        samples = read_samples(data)
        assert samples.A.ravel().tolist() == [2, 4, 3] and samples.b.tolist() == [2, 3, 5]
    with pytest.raises(InputError, match=r"query of the LazyFrame failed.*absent"):
        read_samples(lazy.select("absent"))


@pytest.mark.parametrize("convert", [pa.Table.to_pandas, pa.table, as_parquet])
def test_repeated_column_names_are_refused_with_a_remedy_that_works(convert):
    data = convert(pa.Table.from_arrays([pa.array([1.5, 2, 4]), pa.array([3, 1, 7]), pa.array([1, 2, 4])], list("aay")))
    with pytest.raises(InputError, match=r"names 'a' twice.*problem\.drop=\[1\]"):
        read_samples(data)
    assert read_samples(data, drop=[1]).A.ravel().tolist() == [1.5, 2, 4]
