"""A file as people really save it gives what a clean one gives; and a wrong one names its line and cause."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from PIL import Image
from sklearn.datasets import load_svmlight_file

from optrun import problems
from optrun.problems import InputError
from optrun.problems.data.images import read_image
from optrun.problems.linalg import dense
from support import command

A = np.array([[1.5, 0, -2.25], [0, 0, 0], [0.125, 1234.5, 0], [-3, 0.5, 7]])
B = np.array([1.0, -1, -1, 1])
FRAME = pd.DataFrame(np.c_[A, B], columns=["größe", "b", "c", "y"])
CSV = FRAME.to_csv(index=False)
BODY = CSV.partition("\n")[2]
LIBSVM = "+1 1:1.5 3:-2.25\n-1\n-1 1:0.125 2:1234.5\n+1 1:-3 2:0.5 3:7\n"


def read(name, content=None, labels=True, **layout):
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    samples = problems.read_samples(name, labels=labels, **layout)
    return dense(samples.A), samples.b, "; ".join(samples.source.notes)


def relabelled(negative, positive):
    return FRAME.assign(y=np.where(B > 0, positive, negative)).to_csv(index=False)


SAME = {
    "plain.csv": (CSV, "line 1 is the header"),
    "bom.csv": (CSV.encode("utf-8-sig"), "byte-order mark"),
    "utf16.tsv": (CSV.replace(",", "\t").encode("utf-16"), "utf-16"),
    "unmarked utf16.csv": (CSV.encode("utf-16-be"), "utf-16-be"),
    "legacy.csv": (CSV.encode("cp1252"), "Windows-1252"),
    "crlf.csv": (CSV.replace("\n", "\r\n"), ""),
    "cr.csv": (CSV.replace("\n", "\r"), ""),
    "german.csv": (CSV.replace(",", ";").replace(".", ",").replace("1234", "1.234"), "decimal commas"),
    "quoted commas.csv": (FRAME.to_csv(index=False, decimal=","), "decimal commas"),
    "thousands.csv": (CSV.replace("1234.5", '"1,234.5"'), ""),
    "title.csv": ("Trial of May, 2024\n\n" + CSV, "title on line 1"),
    "padded title.csv": ("Trial,,,\n,,,\n" + CSV, "title on line 1"),
    "title and no header.csv": ("Trial\n" + BODY, "no header"),
    "sep.csv": ("sep=;\n" + CSV.replace(",", ";"), "semicolons"),
    "bare.csv": (BODY, "no header"),
    "blank rows.csv": (CSV.replace("\n", "\n\n,,,\n"), ""),
    "spaces.csv": (CSV.replace(",", " , "), "commas"),
    "trailing.csv": (CSV.replace("\n", ",\n"), "empty columns"),
    "aligned.txt": (FRAME.to_string(index=False), "spaces"),
    "pandas.csv": (FRAME.to_csv(), "row index"),
    "pandas twice.csv": (FRAME.reset_index(names="Unnamed: 0").to_csv(index=False), "row index"),
    "pandas unnamed.csv": (pd.DataFrame(np.c_[A, B]).to_csv(), "row index"),
    "pandas bare.csv": (FRAME.to_csv(header=False), "row index"),
    "r.csv": (FRAME.set_axis(list("pqrs")).to_csv()[1:], "row index"),
    "comments.csv": ("# made in May\n" + CSV + "# the end\n", ""),
    "savetxt.csv": ("# a,b,c,y\n" + BODY, "column 'y'"),
    "zero one.csv": (relabelled(0, 1), "0 is −1 and 1 is +1"),
    "one two.csv": (relabelled(1, 2), "1 is −1 and 2 is +1"),
    "words.csv": (relabelled("benign", "Malignant"), "'malignant' is +1"),
    "table.csv.gz": (gzip.compress(CSV.encode()), ""),
    "plain": (LIBSVM, "indices from 1"),
    "a.gz": (gzip.compress(LIBSVM.encode()), "LIBSVM"),
    "a.bz2": (bz2.compress(LIBSVM.encode()), "LIBSVM"),
    "a.svm.xz": (lzma.compress(LIBSVM.encode()), "LIBSVM"),
    "windows.svm": (LIBSVM.replace("\n", " \r\n").encode("utf-16"), "utf-16"),
    "unsorted.svm": (LIBSVM.replace("1:-3 2:0.5 3:7", "3:7  1:-3\t2:0.5 # last"), ""),
    "zero based.svm": (LIBSVM.replace("1:", "0:").replace("2:", "1:").replace("3:", "2:"), "indices from 0"),
    "words.svm": ("# two words\n" + LIBSVM.replace("+1", "yes qid:3").replace("-1", "no"), "'yes' is +1"),
}


@pytest.mark.parametrize("name", SAME)
def test_text_as_people_save_it(name):
    matrix, target, notes = read(name, SAME[name][0])
    assert np.array_equal(matrix, A) and np.array_equal(target, B) and SAME[name][1] in notes


BINARY = {
    "a.npz": lambda name: np.savez_compressed(name, A=A, b=B),
    "words.npz": lambda name: np.savez(name, A=A, b=np.where(B > 0, "yes", "no")),
    "a.npy": lambda name: np.save(name, np.c_[A, B]),
    "a.mat": lambda name: scipy.io.savemat(name, {"A": A, "b": B}),
    "sparse.mat": lambda name: scipy.io.savemat(name, {"A": scipy.sparse.csc_array(A), "b": B[:, None]}),
    "a.mtx": lambda name: scipy.io.mmwrite(name, scipy.sparse.coo_array(np.c_[A, B])),
    "dense.mtx": lambda name: scipy.io.mmwrite(name, np.c_[A, B]),
    "a.parquet": lambda name: FRAME.set_axis([7, 3, 5, 1]).assign(y=B > 0).to_parquet(name),
    "sparse.npz": lambda name: (
        scipy.sparse.save_npz(name, scipy.sparse.csr_array(A)),
        np.savez(name, **dict(np.load(name)), b=B),
    ),
}


@pytest.mark.parametrize("name", BINARY)
def test_binary_formats(name):
    BINARY[name](name)
    matrix, target, _ = read(name)
    assert np.array_equal(matrix, A) and np.array_equal(target, B)


@pytest.mark.parametrize("target", ["größe", 0, -4])
def test_the_target_by_name_or_position(target):
    matrix, b, _ = read("a.csv", CSV.encode("cp1252"), labels=False, target=target)
    assert np.array_equal(b, A[:, 0]) and np.array_equal(matrix, np.c_[A[:, 1:], B])


def test_what_is_ambiguous_can_be_stated():
    assert read("a.csv", "0,1\n5,6\n7,8", labels=False, header=True)[1].tolist() == [6, 8]
    assert read("a.csv", labels=False, header=False)[1].tolist() == [1, 6, 8]
    assert read("a.csv", "x;y\n5;1,234\n6;2", labels=False, decimal="comma")[1].tolist() == [1.234, 2]
    assert read("a.csv", labels=False, decimal="point")[1].tolist() == [1234, 2]


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def npz(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.npy", content)
    return buffer.getvalue()


HUGE = npy(np.zeros((1, 1))).replace(b"(1, 1), }" + b" " * 12, b"(9999999, 9999999), }")
WRONG = {
    "missing.csv": (CSV.replace("0.125", ""), "line 4: column 'größe' has a missing value"),
    "nan.csv": (CSV.replace("0.125", "NaN"), "line 4: .* missing value"),
    "text.csv": (CSV.replace("0.125", "lots"), "line 4: column 'größe' holds 'lots'"),
    "error cell.csv": (CSV.replace("0.125", "#DIV/0!"), "line 4: .* holds '#DIV/0!'"),
    "text in the first row.csv": (BODY.replace("1.5", "lots"), "line 1: 'lots' is not a number"),
    "short row.csv": (CSV.replace("0.125,", ""), "line 4: 3 values, where the other lines have 4"),
    "short first row.csv": (BODY.replace("1.5,", ""), "line 1: 3 values"),
    "three classes.csv": (CSV.replace("7.0,1.0", "7.0,2.0"), "line .*third class"),
    "word among labels.csv": (CSV.replace("7.0,1.0", "7.0,one"), "line 5: column 'y' holds 'one'"),
    "mixed marks.csv": ("a;y\n1,5;1\n2.5;-1\n", "line 3: .* holds '2.5'"),
    "thousands or not.csv": ("a;y\n1,234;1\n2;-1\n", "line 2: '1,234' could be 1.234 or 1234"),
    "counting.csv": ("0,1\n5,1\n7,0", "line 1: .*problem.header"),
    "twice.csv": (CSV.replace("c,y", "b,y"), "names 'b' twice"),
    "one column.csv": ("y\n1\n-1\n", "one column"),
    "header only.csv": ("a,b\n", "no rows"),
    "empty.csv": ("", "no data"),
    "damaged.xlsx": (npz(a=b"\0"), "Cannot read"),
    "labels.svm": ("1,4 1:2\n2 1:3\n", "line 1: .*multi-label"),
    "duplicate.svm": (LIBSVM.replace("2:0.5", "3:0.5"), "line 4: index 3 appears twice"),
    "nan.svm": (LIBSVM.replace("0.125", "nan"), "line 3: index 1 has the value nan"),
    "text.svm": (LIBSVM.replace("0.125", "0,125"), "line 3: the value in '1:0,125'"),
    "negative.svm": (LIBSVM.replace("2:0.5", "-2:0.5"), "line 4: '-2:0.5' is not index:value"),
    "unlabelled.svm": (LIBSVM + "1:2\n", "line 5: .* label is missing"),
    "far.svm": (LIBSVM + "1 1000000000000:1\n", "line 5: the index 1,000,000,000,000 needs about"),
    "cut.gz": (gzip.compress(LIBSVM.encode())[:-12], "Cannot read"),
    "nan.npz": (npz(A=npy(A + np.array([0, np.nan, 0])), b=npy(B)), r"A has nan at index \[0, 1\]"),
    "no b.npz": (npz(A=npy(A), y=npy(B), z=npy(B)), r"problem\.arrays="),
    "shapes.npz": (npz(A=npy(A.T), b=npy(B)), "one row for each"),
    "complex.npz": (npz(A=npy(A * 1j), b=npy(B)), "not real numbers"),
    "pickle.npz": (npz(A=npy(np.array([{}], dtype=object)), b=npy(B)), "pickled"),
    "huge.npz": (npz(A=HUGE, b=npy(B)), "GB of memory"),
    "extreme.npz": (npz(A=npy(A * 1e200), b=npy(B)), "Rescale"),
    "damaged.mat": (b"not a MATLAB file" * 20, "Cannot read"),
    "damaged.parquet": (b"PAR1", "Cannot read"),
    "huge.mtx": ("%%MatrixMarket matrix coordinate real general\n9999999999 9999999999 1\n1 1 1\n", "GB of memory"),
}


@pytest.mark.parametrize("name", WRONG)
def test_wrong_files_name_the_place_and_the_cause(name):
    with pytest.raises(InputError, match=WRONG[name][1]) as caught:
        read(name, WRONG[name][0])
    assert name in str(caught.value)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_file_that_expands_without_end_is_refused(compress):
    with pytest.raises(InputError, match="expands to more than"):
        read("bomb", compress(b"1 1:1\n" * 10**6) * 2000)


def test_w2a_is_read_as_scikit_learn_reads_it(real_data):
    theirs, labels = load_svmlight_file(real_data("w2a"))
    matrix, target, _ = read("w2a")
    assert np.array_equal(matrix, theirs.toarray()) and np.array_equal(target, labels)


def test_what_was_inferred_is_printed_and_recorded(capsys):
    Path("a.csv").write_bytes(SAME["german.csv"][0].encode())
    _, printed = command(capsys, "problem=logistic", "problem.data=a.csv", "hydra.run.dir=r", "plot.enabled=false")
    assert "decimal commas" in printed and "decimal commas" in Path("r/run.json").read_text("utf-8")


def test_a_covariance_or_samples_from_a_table():
    samples = np.random.default_rng(0).standard_normal((9, 4))
    pd.DataFrame(samples, columns=list("abcd")).to_csv("samples.csv")
    pd.DataFrame(samples, columns=list("abcd")).cov().to_csv("covariance.csv")
    np.save("square.npy", samples[:4])
    for name in ("samples.csv", "covariance.csv"):
        assert problems.graphical_lasso(data=name).loss.S.ravel() == pytest.approx(np.cov(samples.T).ravel())
    with pytest.raises(InputError, match=r"problem\.content=samples"):
        problems.graphical_lasso(data="square.npy")
    assert problems.graphical_lasso(data="square.npy", content="samples").loss.S.trace() == pytest.approx(
        np.cov(samples[:4].T).trace()
    )


def deep_png(levels):
    def chunk(kind, content):
        return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))

    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in levels)
    header = struct.pack(">IIBBBBB", levels.shape[1], len(levels), 16, 2, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


def deep_tiff(levels, order, compressed):
    pixels = levels.astype(f"{order}u2").tobytes()
    pixels = zlib.compress(pixels) if compressed else pixels
    tags = {
        256: levels.shape[1],
        257: len(levels),
        258: 16,
        259: 8 if compressed else 1,
        262: 2,
        273: 122,
        277: 3,
        278: len(levels),
        279: len(pixels),
    }
    entries = b"".join(struct.pack(f"{order}HHIHH", tag, 3, 1, value, 0) for tag, value in tags.items())
    return (
        (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HIH", 42, 8, len(tags)) + entries + bytes(4) + pixels
    )


def test_images_of_each_depth_and_kind():
    levels = np.random.default_rng(0).integers(65536, size=(5, 7, 3)).astype(np.uint16)
    coarse, luma = (levels >> 8).astype(np.uint8), [0.299, 0.587, 0.114]
    expected = {}
    for suffix in ("png", "tiff"):
        for name, array, value in (
            ("grey8", coarse[..., 0], coarse[..., 0] / 255),
            ("colour8", coarse, coarse @ luma / 255),
            ("grey16", levels[..., 0], levels[..., 0] / 65535),
        ):
            Image.fromarray(array).save(f"{name}.{suffix}")
            expected[f"{name}.{suffix}"] = value
    deep = {f"colour16-{index}.tif": deep_tiff(levels, "<>"[index % 2], index > 1) for index in range(4)}
    for name, content in {"colour16.png": deep_png(levels), **deep}.items():
        Path(name).write_bytes(content)
        expected[name] = levels @ luma / 65535
    for name, value in expected.items():
        notes = []
        assert read_image(Path(name), notes) == pytest.approx(value, abs=1e-12), name
        assert ("divided by 65535" if "16" in name else "divided by 255") in notes[-1]


def test_a_photograph_is_turned_upright_and_a_damaged_one_is_named():
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.new("RGB", (16, 8), (128, 128, 128)).save("a.jpg", exif=exif)
    assert problems.tv_denoise(data="a.jpg", noise=0).x0 == pytest.approx(np.full((16, 8), 128 / 255))
    Path("b.png").write_bytes(b"not an image")
    with pytest.raises(InputError, match=r"b\.png"):
        problems.poisson_deblur(data="b.png")
