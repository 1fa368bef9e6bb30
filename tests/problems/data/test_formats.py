"""Binary and special formats, written by other libraries or byte by byte from their specifications."""

import gzip
import io
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import cvxpy as cp
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import tifffile
import xlwt
from PIL import Image, ImageOps

from optrun import problems, solvers
from optrun.problems import InputError, read_samples
from optrun.problems.data.arrays import read_single_array
from optrun.problems.data.images import read_image
from optrun.problems.linalg import dense
from support import OPTRUN, reference_of, run, solve

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(8, 3)).round(3), RNG.normal(size=8).round(3)
LEVELS = RNG.integers(4096, size=(5, 8, 3)).astype(np.uint16)
GREY, LUMA = LEVELS[..., 0], [0.299, 0.587, 0.114]


def assert_samples(name, **keys):
    samples = read_samples(name, **keys)
    assert np.array_equal(dense(samples.A), A) and np.array_equal(samples.b, B)
    return " ".join(samples.source.notes)


@pytest.mark.parametrize(
    ("stored", "keys", "expected", "words"),
    [
        ((GREY % 200 - 100.0).astype("i1"), {}, GREY % 200 - 100.0, "8-bit signed"),
        (GREY.astype("i2") - 2000, {"byteorder": ">", "compression": "lzw"}, GREY - 2000.0, "16-bit signed"),
        (GREY, {"bitspersample": 12}, GREY / 4095, "12-bit unsigned, divided by 4095"),
        (GREY, {"photometric": "miniswhite"}, 1 - GREY / 65535, "inverted"),
        (GREY > 2000, {"photometric": "miniswhite"}, 1.0 * (GREY <= 2000), "1-bit"),
        (GREY.astype("f4"), {"byteorder": ">", "compression": "zlib", "predictor": 3}, GREY, "32-bit floating"),
        (GREY / 7, {"tile": (16, 16), "bigtiff": True}, GREY / 7, "64-bit floating"),
        (LEVELS.transpose(2, 0, 1), {"photometric": "rgb", "planarconfig": 2}, LEVELS @ LUMA / 65535, "luma"),
        (
            GREY.astype("u1"),
            {"colormap": np.tile(257 * np.arange(256, dtype="u2")[::-1], (3, 1))},
            1 - GREY % 256 / 255,
            "palette",
        ),
    ],
)
def test_tiff_levels(stored, keys, expected, words):
    tifffile.imwrite("a.tif", stored, **keys)
    assert read_image(Path("a.tif"), notes := []) == pytest.approx(expected, abs=1e-12) and words in " ".join(notes)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiff_is_turned_as_a_png_is(orientation):
    tifffile.imwrite("a.tif", GREY, extratags=[(274, "H", 1, orientation)])
    image = Image.fromarray(GREY)
    image.getexif()[274] = orientation
    assert read_image(Path("a.tif"), []) == pytest.approx(np.asarray(ImageOps.exif_transpose(image)) / 65535)


def test_a_stack_needs_a_page_and_a_thumbnail_is_none():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(GREY)
        file.write(GREY[::2, ::2], subfiletype=1)
    assert read_image(Path("a.tif"), []).shape == GREY.shape
    tifffile.imwrite("a.tif", np.array([GREY, GREY // 2]), photometric="minisblack")
    with pytest.raises(InputError, match=r"problem\.page, from 0 to 1"):
        problems.tv_denoise(data="a.tif")
    assert problems.tv_denoise(data="a.tif", page=1, noise=0).x0 == pytest.approx(GREY // 2 / 65535)


def market(header, body):
    Path("a.mtx").write_text(f"%%MatrixMarket matrix {header}\n% a comment\n{body}\n")
    return dense(read_single_array(Path("a.mtx"), [])).tolist()


@pytest.mark.parametrize(
    ("field", "text", "value"),
    [
        ("real", "1.5D+03", 1500),
        ("real", "2.5-101", 2.5e-101),
        ("real", "1,5", 1.5),
        ("real", "+2", 2),
        ("integer", "1e3", 1000),
    ],
)
def test_matrix_market_numbers_are_read_whole(field, text, value):
    assert market(f"coordinate {field} general", f"1 2 1\n1 2 {text}") == [[0, value]]
    assert market(f"array {field} general", f"1 2\n0\n{text}") == [[0, value]]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("2 2 1\n1 1 1.5x", "line 4"),
        ("2 2 2\n1 1 1.5\n1 2 1,234", "line 5"),
        ("2 2 1\n1 1 1 2", "not 3 numbers"),
        ("2 2 2\n1 1 1", "2 entries are announced, and 1 follow"),
        ("2 2 1\n0 1 1", "start at 1"),
        ("2 2", "sizes"),
    ],
)
def test_matrix_market_mistakes_are_named(body, words):
    with pytest.raises(InputError, match=words):
        market("coordinate real general", body)


@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("matrix", [A, A[:3] + A[:3].T, A[:3] - A[:3].T])
def test_matrix_market_as_scipy_writes_it(layout, matrix):
    scipy.io.mmwrite("a.mtx", layout(matrix), symmetry=None)
    assert dense(read_single_array(Path("a.mtx"), [])) == pytest.approx(matrix, abs=1e-15)


def test_repeated_entries_are_summed_with_a_note():
    scipy.io.mmwrite("a.mtx", scipy.sparse.coo_array(([1.0, 3.0], ([0, 0], [1, 1])), (2, 3)))
    assert read_single_array(Path("a.mtx"), notes := [])[0, 1] == 4 and "repeated" in notes[0]


def write_workbook(name, sheets):
    if not name.endswith(".xls"):
        with pd.ExcelWriter(name) as writer:
            for title, rows in sheets.items():
                pd.DataFrame(rows).to_excel(writer, sheet_name=title, header=False, index=False)
        return
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
    book.save(name)


@pytest.mark.parametrize("name", ["a.xlsx", "a.xls", "a.ods"])
def test_workbooks(name):
    rows = [["Results", "", "", ""], [""] * 4, ["a", 'b, 5"', "two\nlines", "y"], *np.c_[A, B].tolist()]
    write_workbook(name, {"Data": rows, "Other": [["u", "v"], [1, 2], ["oops", 4], [5, 6]]})
    assert "problem.sheet" in assert_samples(name) and read_samples(name, sheet=0).names == ["a", 'b, 5"', "two lines"]
    with pytest.raises(InputError, match=r"line 3.*oops"):
        read_samples(name, sheet="Other")
    with pytest.raises(InputError, match="Data, Other"):
        read_samples(name, sheet="data")


def test_a_line_break_in_quotes_and_a_quote_that_opens_nothing():
    notes = ["one\n2,3,4,5,6\n\nthree", *["plain"] * 7]
    pd.DataFrame(np.c_[A, B], columns=["a", "b\n(cm)", "c", "y"]).assign(note=notes).to_csv("a.csv", index=False)
    assert_samples("a.csv", target="y", drop=["note"])
    Path("b.csv").write_text('a,size,y\n1,5" disk,2\n3,8" disk,4\n5,5" disk,7\n')
    assert list(read_samples("b.csv").b) == [2, 4, 7]


def test_parquet_with_a_suffix_of_compression():
    frame = pd.DataFrame(np.c_[A, B], columns=list("abcy"))
    frame.to_parquet("a.parquet.gzip", compression="gzip")
    Path("b.parquet.gz").write_bytes(gzip.compress(frame.to_parquet()))
    assert_samples("a.parquet.gzip")
    assert_samples("b.parquet.gz")


@pytest.mark.parametrize("kind", ["int8", "uint64", "float32", "bool", "string", "category", "decimal128(5, 2)"])
def test_a_null_in_any_parquet_column_is_missing(kind):
    import pyarrow as pa
    import pyarrow.parquet

    column = pa.array([1, 0, None, 1], pa.int8())
    column = (
        column.dictionary_encode() if kind == "category" else column.cast(pa.decimal128(5, 2) if "(" in kind else kind)
    )
    pyarrow.parquet.write_table(pa.table({"a": column, "y": [1.5, 2, 3, 4]}), "a.parquet")
    with pytest.raises(InputError, match=r"row 2.*missing"):
        read_samples("a.parquet")
    assert dense(read_samples("a.parquet", missing="drop").A).ravel().tolist() == [1, 0, 1]


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_npz_in_each_layout(layout):
    scipy.sparse.save_npz("a.npz", scipy.sparse.coo_array(np.c_[A, B]).asformat(layout))
    assert_samples("a.npz")


def opaque_element():
    """A string or a table, as MATLAB stores it: class 17, with three names where the shape should be."""
    parts = struct.pack("<4I", 6, 8, 17, 0) + b"".join(
        struct.pack("<HH4s", 1, 4, word) for word in (b"note", b"MCOS", b"tabl")
    )
    return struct.pack("<II", 14, len(parts)) + parts


def save_7_3(name, variables):
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in variables.items():
            if scipy.sparse.issparse(value):
                item = file.create_group(key)
                item.update({"data": value.data, "ir": value.indices.astype("u8"), "jc": value.indptr.astype("u8")})
                item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            else:
                item = file.create_dataset(key, data=np.atleast_2d(value).T)
            item.attrs["MATLAB_class"] = np.bytes_("char" if key == "note" else "double")


@pytest.mark.parametrize("matrix", [A, scipy.sparse.csc_array(A)])
def test_arrays_under_other_names_in_each_version(matrix):
    variables = {"X": matrix, "response": B[:, None], "truth": B[:3]}
    scipy.io.savemat("4.mat", variables, format="4")
    for name, compressed in (("6.mat", False), ("7.mat", True)):
        scipy.io.savemat(file := io.BytesIO(), variables | {"words": "eight ch"}, do_compression=compressed)
        Path(name).write_bytes(file.getvalue()[:128] + opaque_element() + file.getvalue()[128:])
    save_7_3("7.3.mat", variables | {"note": np.arange(8, dtype="u2")})
    np.savez("a.npz", X=A, response=B, truth=B[:3])
    for name in ("4.mat", "6.mat", "7.mat", "7.3.mat", "a.npz"):
        assert "response is taken for b" in assert_samples(name)
    np.savez("two.npz", X=A, Y=B, weights=-B)
    with pytest.raises(InputError, match=r"X \(8 × 3\).*problem\.arrays"):
        read_samples("two.npz")
    assert_samples("two.npz", arrays=["X", "Y"])


def test_a_sparse_logical_matrix_is_as_small_as_its_entries():
    scipy.io.savemat("a.mat", {"A": scipy.sparse.eye_array(10**5, dtype=bool, format="csc"), "b": np.arange(1e5)})
    assert read_samples("a.mat").A.nnz == 10**5


def test_rounding_in_a_covariance_and_in_a_psf_is_mended_and_more_is_not():
    S = np.cov(A.T).astype("f4")
    S[0, 1] = np.nextafter(S[0, 1], 9)
    assert pytest.approx(np.cov(A.T), abs=1e-6) == problems.graphical_lasso(data=S).loss.S
    with pytest.raises(InputError, match=r"not symmetric.*Save"):
        problems.graphical_lasso(data=S + 1e-3 * np.tri(3))
    for noise in (-8e-19, 0, -0.01):
        np.savez(f"{noise}.npz", image=GREY, kernel=[[noise, 0.5], [0.25, 0.25]])
    mended, clean = (problems.poisson_deblur(data=f"{noise}.npz") for noise in (-8e-19, 0))
    assert mended.objective(1.0 * GREY) == clean.objective(1.0 * GREY)
    with pytest.raises(InputError, match="negative"):
        problems.poisson_deblur(data="-0.01.npz")


def test_a_signal_in_each_form():
    np.save("a.npy", B)
    pd.DataFrame({"t": np.arange(8) / 10, "value": B}).to_csv("a.csv", index=False)
    x = cp.Variable(8)
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(x - B) / 2 + 0.3 * cp.tv(x))).solve(cp.CLARABEL)
    for name in ("a.npy", "a.csv"):
        result = run("problem=tv_denoise", f"problem.data={name}", "problem.noise=0", "problem.rho=0.3", "solver=auto")
        assert result.info["reference"]["value"] == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("diagonal", [True, False])
def test_an_indefinite_s_is_solved_or_told_its_least_rho(diagonal):
    noise = np.triu(np.random.default_rng(1).uniform(-0.8, 0.8, (8, 8)), 1)
    S, pattern, W, rho = (
        np.eye(8) + noise + noise.T,
        1 - (not diagonal) * np.eye(8),
        cp.Variable((8, 8), PSD=True),
        cp.Variable(),
    )
    least = cp.Problem(cp.Minimize(rho), [cp.abs(W - S) <= rho * pattern]).solve(cp.CLARABEL)
    with pytest.raises(InputError, match="to about") as refusal:
        problems.graphical_lasso(data=S, rho=0.9 * least, penalize_diagonal=diagonal)
    advised = float(str(refusal.value).split()[-1].rstrip("."))
    assert least < advised < 1.25 * least
    problem = problems.graphical_lasso(data=S, rho=advised, penalize_diagonal=diagonal)
    optimum = 8 + cp.Problem(cp.Maximize(cp.log_det(W)), [cp.abs(W - S) <= advised * pattern]).solve(cp.CLARABEL)
    reference = reference_of(problem)
    assert reference.width < 1e-9 and reference.value == pytest.approx(optimum, abs=1e-4)
    assert solve(solvers.NewtonType(), problem, reference).status == "converged"


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save("far.xlsx")
    return "far.xlsx"


def repeated_cells():
    cell = '<table:table-cell table:number-columns-repeated="16000" office:value-type="float" office:value="1"/>'
    with zipfile.ZipFile("far.ods", "w") as archive:
        archive.writestr("content.xml", f'<table:table><table:table-row table:number-rows-repeated="999999">{cell}')
    return "far.ods"


def padded_workbook():
    with zipfile.ZipFile("padded.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(12 * 10**7))
    return "padded.xlsx"


def empty_hdf5():
    with h5py.File("empty.mat", "w", userblock_size=512) as file:
        file.create_dataset("X", (10**5, 10**5), "f8", chunks=(100, 100)).attrs["MATLAB_class"] = b"double"
    return "empty.mat"


def wide_tiff():
    tifffile.imwrite("wide.tif", GREY)
    with tifffile.TiffFile("wide.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(60000)
    return "wide.tif"


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on memory")
@pytest.mark.parametrize("make", [far_cell, repeated_cells, padded_workbook, empty_hdf5, wide_tiff])
@pytest.mark.mostly_slow
def test_small_files_that_stand_for_huge_ones_are_refused_under_a_memory_cap(make):
    name = make()
    words = [f"problem={'tv_denoise' if name.endswith('tif') else 'lasso'}", f"problem.data={name}"]
    result = subprocess.run(
        ["sh", "-c", 'ulimit -v 3000000; exec "$@"', "sh", *OPTRUN, *words], capture_output=True, text=True
    )
    assert result.returncode == 2 and ("GB of memory" in result.stderr or "expands" in result.stderr), result.stderr
