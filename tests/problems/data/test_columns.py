"""A column keeps the type that it was stored with, and tables are read as people keep them."""

import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse
import xlwt
from odf import opendocument, table, text
from sklearn.preprocessing import normalize

from optrun import problems
from optrun.problems import InputError, read_samples
from support import command, reference_of, run, sweep


def random_frame(seed):
    """A frame, and the A and the names that it stands for, worked out here with pandas."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(25, 60))

    def levels(*values):
        return rng.permutation(np.resize(values, n))

    columns = {
        "thousandths": rng.integers(1000, 9999, n) / 1000,
        "whole": rng.integers(-5000, 5000, n),
        "tiny": rng.standard_normal(n).round(4) * 10.0 ** rng.integers(-9, 9),
        "coded": pd.Categorical(levels(2, 10, 33)),
        "region": pd.Categorical(levels("EU", "NA", "none")),
        "word": levels("ja", "nein", "1,2 oder 3"),
        "flag": levels(True, False),
        "wait": pd.to_timedelta(rng.integers(1, 80_000, n), unit="s"),
    }
    chosen = [str(name) for name in rng.permutation(list(columns))[: rng.integers(3, 9)]]
    frame = pd.DataFrame({name: columns[name] for name in chosen}).assign(y=rng.standard_normal(n).round(5))
    features = {}
    for name in chosen:
        if name in ("coded", "region", "word", "flag"):
            indicators = pd.get_dummies(frame[name], prefix=name, prefix_sep="=", drop_first=True)
            features |= dict(indicators.items())
        else:
            features[name] = frame[name].dt.total_seconds() if name == "wait" else frame[name]
    return frame, pd.DataFrame(features).astype(float)


def saved(name, write):
    write(name)
    return name


def as_text(frame, **options):
    """Text has no durations."""
    plain = frame.assign(wait=frame.wait.dt.total_seconds()) if "wait" in frame else frame
    return saved("t.csv", lambda name: plain.to_csv(name, index=False, **options))


def as_workbook(frame, name):
    return saved(name, lambda name: frame.drop(columns="wait", errors="ignore").to_excel(name, index=False))


TYPED = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "pair": lambda frame: (frame.drop(columns="y"), frame.y),
    "arrow": pa.Table.from_pandas,
    "pandas on arrow": lambda frame: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda frame: pl.from_pandas(
        frame.astype({"coded": "str"}).astype({"coded": "category"}) if "coded" in frame else frame
    ),
    "parquet": lambda frame: saved("t.parquet", frame.to_parquet),
}
UNTYPED = {
    "csv": as_text,
    "german csv": lambda frame: as_text(frame, sep=";", decimal=","),
    "xlsx": lambda frame: as_workbook(frame, "t.xlsx"),
    "ods": lambda frame: as_workbook(frame, "t.ods"),
}


@pytest.mark.parametrize("form", [*TYPED, *UNTYPED])
@pytest.mark.parametrize("seed", range(6))
def test_a_random_frame_gives_the_same_samples_in_each_format(seed, form):
    frame, expected = random_frame(seed)
    stated = [name for name in ("coded", "region") if name in frame] if form in UNTYPED else None
    samples = read_samples((TYPED | UNTYPED)[form](frame), categorical=stated)
    expected = expected.drop(columns="wait", errors="ignore") if form in ("xlsx", "ods") else expected
    assert samples.names == list(expected.columns)
    assert pytest.approx(expected.to_numpy(), rel=1e-14) == samples.A and samples.b.tolist() == frame.y.tolist()


@pytest.mark.parametrize("key", ["site", "year"])
def test_a_partitioned_folder_is_one_table(key):
    frame = pd.DataFrame(
        {"x": [1.5, 2, 3, 4], "site": list("aabb"), "year": [2001, 2001, 2003, 2003], "y": [1.0, 2, 4, 9]}
    )
    frame.to_parquet("parts", partition_cols=[key])
    samples = read_samples("parts")
    assert samples.names == ["x", "site=b", "year"] and np.array_equal(samples.A, read_samples(frame).A)
    pq.write_to_dataset(pa.table(frame.to_dict("list")), "bare", partition_cols=[key])
    assert read_samples("bare").b.tolist() == [1, 2, 4, 9]
    assert run("solver=auto", "problem.data=parts").status == "converged"


def test_masks_and_nulls_are_missing():
    A, b = np.ma.masked_equal([[1, 2], [-9, 3], [4, 5], [6, 8]], -9), np.ma.masked_equal([1.0, 2, -9, 4], -9)
    for data in ((A, b), np.ma.column_stack([A, b])):
        with pytest.raises(InputError, match=r"missing=drop"):
            read_samples(data)
        assert read_samples(data, missing="drop").A.tolist() == [[1, 2], [6, 8]]
    frame = pd.DataFrame(
        {"c": pd.Categorical(["NA", None, "EU", "NA"]), "t": pd.to_timedelta([1, 2, None, 4], "ms"), "y": b.data}
    )
    assert read_samples(frame, missing="drop").A.tolist() == [[0.001], [0.004]]
    with pytest.raises(InputError, match="masked"):
        problems.LeastSquares(A, b.data)


def test_a_pair_with_different_indexes_is_refused():
    A = pd.DataFrame({"x": [1.0, 2, 3]})
    b = pd.Series([6.0, 4, 2], index=[2, 1, 0])
    with pytest.raises(InputError, match=r"b\.loc\[A\.index\]"):
        read_samples((A, b))
    assert read_samples((A, b.loc[A.index])).b.tolist() == [2, 4, 6]


@pytest.mark.parametrize("form", [pd.DataFrame, pa.table, pl.DataFrame])
def test_a_column_of_lists_is_refused_by_name(form):
    frame = form({"embedding": [[1.0, 2], [3.0, 4], [5.0, 7]], "x": [1, 2, 4], "y": [1.0, 2, 3]})
    with pytest.raises(InputError, match="column 'embedding' holds a list"):
        read_samples(frame)
    assert read_samples(frame, drop=["embedding"]).names == ["x"]


def workbook(*rows, name="t.xlsx"):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(name)
    return book


def test_a_stored_number_has_no_locale_and_a_duration_is_seconds():
    minute = pd.Timedelta(minutes=1).to_pytimedelta()
    workbook(["dose", "typed", "wait", "y"], [1.125, "1,5", minute, 2], [2.375, "2,5", 2 * minute, 3])
    for keys in ({}, {"decimal": "comma"}):
        assert read_samples("t.xlsx", **keys).A.tolist() == [[1.125, 1.5, 60], [2.375, 2.5, 120]]


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_never_the_default(state):
    book = workbook(["a", "y"], [1, 2], [3, 4], [5, 7])
    old = book.create_sheet("old", 0)
    for row in (["a", "y"], [9, 9], [8, 7]):
        old.append(row)
    old.sheet_state, book.active = state, 1
    book.save("t.xlsx")
    assert len(read_samples("t.xlsx").b) == 3 and len(read_samples("t.xlsx", sheet="old").b) == 2


ROWS = [["a", "b", "y"], [1, 2, 3], ["#N/A"] * 3, [2, 5, 4], [4, "#DIV/0!", 1], [5, 3, 9]]


def with_errors(name):
    if name.endswith("xlsx"):
        workbook(*ROWS)
    elif name.endswith("xls"):
        sheet = (book := xlwt.Workbook()).add_sheet("data")
        for (i, j), cell in np.ndenumerate(np.array(ROWS, dtype=object)):
            code = {"#N/A": 0x2A, "#DIV/0!": 0x07}.get(cell)
            sheet.row(i).set_cell_error(j, code) if code else sheet.write(i, j, cell)
        book.save(name)
    else:
        book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="data")
        for cells in ROWS:
            sheet.addElement(row := table.TableRow())
            for cell in cells:
                keys = {"valuetype": "string"} if isinstance(cell, str) else {"valuetype": "float", "value": cell}
                row.addElement(element := table.TableCell(**keys))
                element.addElement(text.P(text=str(cell)))
                if str(cell).startswith("#"):  # as LibreOffice writes an error
                    element.setAttribute("formula", "of:=1/0")
                    element.setAttribute("stringvalue", "")
                    element.setAttrNS(
                        "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0", "value-type", "error"
                    )
        book.spreadsheet.addElement(sheet)
        book.save(name)
    return name


@pytest.mark.parametrize("name", ["t.xlsx", "t.xls", "t.ods"])
def test_an_error_cell_is_named_as_such(name):
    with pytest.raises(InputError, match="line 3: column 'a' holds '#N/A', a spreadsheet's error"):
        read_samples(with_errors(name))
    samples = read_samples(name, missing="drop")
    assert samples.b.tolist() == [3, 4, 9] and "2 of 5 rows" in "; ".join(samples.source.notes)


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
@pytest.mark.parametrize("header", [True, False])
def test_formulas_that_were_never_computed_are_refused(engine, header):
    frame = pd.DataFrame({"a": [1.5, 2, 4], "b": [3, 1, 7], "y": ["=A2+B2", "=A3+B3", "=A4+B4"]})
    frame.to_excel("t.xlsx", index=False, engine=engine, header=header)
    with pytest.raises(InputError, match="a formula with no stored value"):
        read_samples("t.xlsx", header=header)
    assert read_samples("t.xlsx", drop=[2], header=header).b.tolist() == [3, 1, 7]


@pytest.mark.parametrize(
    ("content", "keys", "rows", "remark"),
    [
        (
            "branch,staff,y\nAsh,2,30\nBirch,4,20\nCedar,6,10\nTotal,12,60",
            {},
            [[2, 30], [4, 20], [6, 10]],
            "line 5 holds totals",
        ),
        (
            "year;x;y\n2001;1,5;3\n2002;2,5;4\nSumme;4,0;7\nMittelwert;2;3,5",
            {},
            [[2001, 1.5, 3], [2002, 2.5, 4]],
            "line 4 onwards",
        ),
        ("name,x,y\nAsh,2,3\nBirch,4,2\nCedar,7,1\n,13,6", {}, [[2, 3], [4, 2], [7, 1]], "holds totals"),
        ("firm,x,y\nBP,2,30\nShell,4,20\nTotal,5,11", {}, [[2, 30], [4, 20], [5, 11]], "taken for a sample"),
        ("mass,speed,y\nkg,m/s,J\n1,2,2\n2,3,9\n3,1,1.5", {}, [[1, 2, 2], [2, 3, 9], [3, 1, 1.5]], "(kg, m/s, J)"),
        ("mass,share,y\n[kg],%,-\n1,2,2\n2,3,9\n3,1,5", {}, [[1, 2, 2], [2, 3, 9], [3, 1, 5]], "units"),
        ("A,A,B\nlow,high,y\n1,2,2\n2,3,9\n3,1,5", {"target": "B y"}, [[1, 2, 2], [2, 3, 9], [3, 1, 5]], "continues"),
        ("x,y\n1,2\n2,9\nx,y\n3,5", {}, [[1, 2], [2, 9], [3, 5]], "comes again on line 4"),
        ('share,y\n5%,"$1,200"\n7.1 %,($30)\n0,-$2', {}, [[0.05, 1200], [0.071, -30], [0, -2]], "$1,200 is 1200"),
        ("x;y\n1;1.200,50 €\n2;3 €", {}, [[1, 1200.5], [2, 3]], "1.200,50 € is 1200.5"),
        ("5%,95%,y\n1,2,3\n4,5,7", {}, [[1, 2, 3], [4, 5, 7]], "line 1 is the header"),
        (
            "x,z,y\n1,2,3\n2,.a,5\n3,#NULL!,4\n4,.,1\n5, ,2\n6,1,1",
            {"missing": "drop"},
            [[1, 2, 3], [6, 1, 1]],
            "4 of 6",
        ),
        ('picked,x,y\n"1,2",1.250,2\n3,2.500,5', {"drop": ["picked"]}, [[1.25, 2], [2.5, 5]], ""),
        ("a;b;y\n1,5;1.250;2\n2;980;5", {}, [[1.5, 1250, 2], [2, 980, 5]], "1.250 is 1250"),
        ("x;y\n1.125;2\n2.375;5", {}, [[1.125, 2], [2.375, 5]], "could be 1.125 or 1125"),
        ("region,y\nEU,1\nNA,2\nEU,3", {"categorical": ["region"]}, [[0, 1], [1, 2], [0, 3]], "indicators of NA"),
        (
            "kids,y\n2,1\n3+,2\n10,3",
            {"categorical": [0]},
            [[0, 0, 1], [0, 1, 2], [1, 0, 3]],
            "3+, with the baseline category 2",
        ),
    ],
)
def test_tables_as_people_keep_them(content, keys, rows, remark):
    Path("t.csv").write_text(content, "utf-8")
    samples = read_samples("t.csv", **keys)
    assert np.c_[samples.A, samples.b].tolist() == rows
    assert remark in "; ".join((*samples.source.notes, *samples.source.warnings))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("n;y\n1.250;12\n980;9", "could be 1.25 or 1250"),
        ("x,blank,y\n1,,2\n3,,5", r"no value in any row.*problem.drop=\[blank\]"),
        ("share,y\n5%,1\n0.07,2", "'0.07' beside '5%'"),
        ("price,y\n$5,1\n€7,2", r"'€7' beside '\$5'"),
    ],
)
def test_a_refusal_gives_both_readings_or_the_remedy(content, words):
    Path("t.csv").write_text(content, "utf-8")
    with pytest.raises(InputError, match=words):
        read_samples("t.csv")


@pytest.mark.parametrize("junk", ["1,2", "1.234,5", "$3", "NA", "#REF!", "7"])
def test_a_column_that_is_not_used_changes_no_other(junk):
    frame = pd.DataFrame({"x": ["1.250", "2.500", "3.125"], "junk": [junk, "3", junk], "y": [2, 5, 6]})
    frame.to_csv("t.csv", index=False)
    for keys in ({"drop": ["junk"]}, {"columns": ["x"]}):
        assert read_samples("t.csv", **keys).A.ravel().tolist() == [1.25, 2.5, 3.125]


@pytest.mark.parametrize(
    "name", ["kids", "no. of kids", "null", "US$ x", "it's", 'a "b"', "2nd", "größe, [m]", "${x}", ""]
)
@pytest.mark.parametrize("cells", [["1", "2", "3+", "2"], ["EU", "NA", "EU", "US"]])
@pytest.mark.mostly_slow
def test_every_remedy_works_when_typed(capsys, name, cells):
    pd.DataFrame({"x": [1.5, 2, 4, 3], "note": list("abcd"), name: cells, "y": [1, 2, 3, 5]}).to_csv(
        "t.csv", index=False
    )
    words = "solver=auto", "problem.data=t.csv", "problem.drop=[note]", "plot.enabled=false"
    status, printed = command(capsys, *words)
    remedies = re.findall(r"(?:with|set) (['\"]?problem\..*?)\.(?: [A-Z]|\n)", printed)
    assert status == 2 and len(remedies) == 2, printed
    for remedy in remedies:
        assert command(capsys, *words, *shlex.split(remedy))[0] == 0, remedy


def test_a_real_hermitian_matrix_is_symmetric():
    Path("S.mtx").write_text("%%MatrixMarket matrix coordinate real hermitian\n2 2 3\n1 1 2\n2 1 0.5\n2 2 3\n")
    assert problems.graphical_lasso(data="S.mtx").loss.S.tolist() == [[2, 0.5], [0.5, 3]]


def test_nmf_factorises_a_file(capsys):
    W, H = np.random.default_rng(0).random((2, 9, 2))
    pd.DataFrame(W @ H.T).add_prefix("band").to_csv("m.csv")
    words = "solver=hals", "problem=nmf", "problem.data=m.csv", "problem.rank=2", "plot.dpi=30", "hydra.run.dir=r"
    assert command(capsys, *words)[0] == 0 and Path("r/solution.png").exists()
    x = np.load("r/solution.npz")["x"]
    assert x[:9] @ x[9:].T == pytest.approx(W @ H.T, abs=1e-3)
    with pytest.raises(InputError, match="not negative"):
        problems.nmf(data=W - 0.5, rank=1)


def test_a_sweep_of_l1_ratio_has_both_ends():
    runs = sweep(
        "solver=auto",
        "problem=linear_model",
        "problem.n=30",
        "problem.p=5",
        "problem.regulariser=elastic_net",
        "problem.l1_ratio=0,1",
    )
    plain = [problems.linear_model(n=30, p=5, regulariser=name) for name in ("squared_l2", "l1")]
    assert [each.info["reference"]["value"] for each in runs] == pytest.approx(
        [reference_of(each).value for each in plain]
    )


def test_sparse_text_with_normalised_rows_is_not_called_badly_scaled():
    counts = scipy.sparse.random_array((50, 400), density=0.05, rng=0, format="lil")
    counts[0, 0], counts[1, 1], counts[0, 2] = 300, 300, 1e-3
    for A, is_quiet in ((normalize(counts.tocsr()), True), (counts.tocsr(), False)):
        assert (not read_samples((A, np.arange(50.0)), intercept=True).source.warnings) == is_quiet
