"""The catalogue of named data sets: where each set is published, how a copy is verified, and whom to credit."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from optrun.problems.core import InputError
from optrun.problems.data.libsvm import looks_like_libsvm, read_libsvm
from optrun.problems.data.text import Text
from optrun.problems.support.fingerprint import fingerprint

LIBSVM_PREFIX = "libsvm:"
# These sets are generated or come with scikit-learn, so they need no download.
BUNDLED = ("diabetes", "digits", "photograph", "phantom")

_LIBSVM = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/"
_GITHUB = "https://raw.githubusercontent.com/"
_OPT_METHODS = _GITHUB + "konstmish/opt_methods/8a3ae3ab666d916abaa5a61132fb60bb2a059088/optmethods/datasets/"


def sha256_of_bytes(path: Path) -> str:
    """Return the SHA-256 hash of a file's bytes."""
    return hashlib.sha256(path.read_bytes()).hexdigest()


def fingerprint_of_samples(path: Path) -> str:
    """Return a hash of the matrix and labels in a LIBSVM file. Copies that differ in white space have the same hash."""
    matrix, targets, _ = read_libsvm(Text(path), [])
    return fingerprint(matrix, targets.values.tolist())


@dataclass(frozen=True)
class DataSet:
    """This describes one published file of data.

    Attributes:
        file: The name of the file.
        urls: The addresses from which it can be downloaded, in order of preference.
        digest: The function that computes the checksum of a copy.
        expected: The checksum of the published file, or None if it is not known.
        credit: The authors of the data.
        n_samples: The published number of rows of a LIBSVM set.
        n_features: The published number of columns of a LIBSVM set. The file lists only non-zero entries, so it does
            not show trailing columns that are zero in every sample.
    """

    file: str
    urls: tuple[str, ...]
    digest: Callable[[Path], str]
    expected: str | None
    credit: str
    n_samples: int | None = None
    n_features: int | None = None

    @property
    def download_urls(self) -> list[str]:
        """Return the addresses to try. For a LIBSVM set, a mirror named by OPTRUN_LIBSVM_URL replaces them all."""
        mirror = os.environ.get("OPTRUN_LIBSVM_URL", "").rstrip("/")
        if mirror and self.urls and self.urls[0].startswith(_LIBSVM):
            return [f"{mirror}/{self.urls[0].removeprefix(_LIBSVM)}"]
        return list(self.urls)

    def find_mismatch(self, path: Path, *, count_samples: bool = False) -> str | None:
        """Return the reason why a file is not this data set, or None if the file passes the checks.

        A set with a known checksum is verified in full. Any other file only has to be readable LIBSVM text, and with
        `count_samples`, which takes another pass over the file, to have the published number of lines.
        """
        try:
            if self.expected:
                return None if self.digest(path) == self.expected else "its checksum differs"
            text = Text(path)
            if not looks_like_libsvm(text):
                return "it is not LIBSVM text"
            if count_samples:
                return self.find_sample_mismatch(sum(not line.startswith("#") for _, line in text.lines()))
        except (InputError, OSError) as error:
            return str(error).replace(str(path), self.file).rstrip(".")
        return None

    def find_sample_mismatch(self, n_samples: int) -> str | None:
        """Return a description of the mismatch if this is not the published number of samples, or else None."""
        if self.n_samples in (None, n_samples):
            return None
        return f"it has {n_samples:,} samples, and should have {self.n_samples:,}"


# The numbers of samples in a1a to a9a, and in w1a to w8a.
_ADULT_SAMPLES = (1_605, 2_265, 3_185, 4_781, 6_414, 11_220, 16_100, 22_696, 32_561)
_WEB_SAMPLES = (2_477, 3_470, 4_912, 7_366, 9_888, 17_188, 24_692, 49_749)
# The shape (samples, features) of each LIBSVM set, by folder and file. The numbers of samples are those listed in
# src/datasets.jl of the package LIBSVMdata.jl, https://github.com/TheoGuyard/LIBSVMdata.jl.
_SHAPES = {
    "binary": {
        **{f"a{number}a": (n_samples, 123) for number, n_samples in enumerate(_ADULT_SAMPLES, start=1)},
        **{f"w{number}a": (n_samples, 300) for number, n_samples in enumerate(_WEB_SAMPLES, start=1)},
        "australian_scale": (690, 14),
        "colon-cancer.bz2": (62, 2_000),
        "covtype.libsvm.binary.bz2": (581_012, 54),
        "gisette_scale.bz2": (6_000, 5_000),
        "heart_scale": (270, 13),
        "ijcnn1.bz2": (49_990, 22),
        "leu.bz2": (38, 7_129),
        "madelon": (2_000, 500),
        "mushrooms": (8_124, 112),
        "news20.binary.bz2": (19_996, 1_355_191),
        "phishing": (11_055, 68),
        "rcv1_train.binary.bz2": (20_242, 47_236),
        "real-sim.bz2": (72_309, 20_958),
        "splice": (1_000, 60),
    },
    "regression": {
        "abalone": (4_177, 8),
        "abalone_scale": (4_177, 8),
        "bodyfat": (252, 14),
        "cadata": (20_640, 8),
        "cpusmall": (8_192, 12),
        "E2006.train.bz2": (16_087, 150_360),
        "housing": (506, 13),
        "housing_scale": (506, 13),
        "YearPredictionMSD.bz2": (463_715, 90),
    },
    "multiclass": {
        "connect-4": (67_557, 126),
        "dna.scale": (2_000, 180),
        "letter.scale": (15_000, 16),
        "mnist.bz2": (60_000, 780),
    },
}
# The result of `fingerprint_of_samples` for each published file for which it is known.
_FINGERPRINTS = {
    "a1a": "edec7f87107555dc4e3dd3c1ae351f97c64eb69f38d97b79c108488defc7cc8c",
    "a9a": "4aad6e523749b12850b37123e0ab21696458b15c0031f81e099617401b7083cf",
    "housing_scale": "7cc5a9e02d48d07790d1e04b89f4def6707d8722443d64a76db9cd422af2637e",
    "ijcnn1.bz2": "c8df09e17027851ceb8e7baeeceaa09b2e1842da64fcc019e4e15e7d800bb7f7",
    "mushrooms": "a96212461c437658e3f239e0a2067f97ba9889c4dd88d8a5f6244eb33928537c",
    "w2a": "8acc2d78c31249b9e9505f98f2613cfad89ca4d47758355d3a209eb8bf224e6d",
    "w8a": "de9d0439a7992c22819180814820cfc70c9872233c6cc902186ba23e26057a36",
}
_FALLBACK_URLS = {
    "w2a": (_GITHUB + "david-inf/SGD-and-LS/f422f4cd80f65552b80b75b2f6c45b4e2299446b/py/datasets/LIBSVM/w2a.txt",),
    **{name: (_OPT_METHODS + name,) for name in ("w8a", "mushrooms", "a9a")},
}
_AUTHORS = {
    **{f"a{number}a": "UCI Adult (Becker and Kohavi) as prepared by J. Platt" for number in range(1, 10)},
    **{f"w{number}a": "J. Platt (1998)" for number in range(1, 9)},
    **dict.fromkeys(("housing", "housing_scale"), "Harrison and Rubinfeld (1978)"),
    "mushrooms": "UCI Mushroom (J. Schlimmer, 1987)",
    "ijcnn1.bz2": "D. Prokhorov (2001)",
}


def _libsvm_set(folder: str, file: str) -> DataSet:
    """Return the description of the LIBSVM set that is published under this folder and file name."""
    urls = (f"{_LIBSVM}{folder}/{file}", *_FALLBACK_URLS.get(file, ()))
    collection = "the LIBSVM collection of Chang and Lin"
    credit = f"{_AUTHORS[file]}, from {collection}" if file in _AUTHORS else f"{collection}, which names its source"
    return DataSet(file, urls, fingerprint_of_samples, _FINGERPRINTS.get(file), credit, *_SHAPES[folder][file])


LIBSVM_SETS = {
    folder: {LIBSVM_PREFIX + file.removesuffix(".bz2"): _libsvm_set(folder, file) for file in files}
    for folder, files in _SHAPES.items()
}
# The shorter names by which papers refer to some sets.
SHORT_NAMES = {
    "libsvm:covtype": "libsvm:covtype.libsvm.binary",
    "libsvm:covtype.binary": "libsvm:covtype.libsvm.binary",
    "libsvm:news20": "libsvm:news20.binary",
    "libsvm:rcv1": "libsvm:rcv1_train.binary",
    "libsvm:rcv1.binary": "libsvm:rcv1_train.binary",
}
DATA_SETS = {
    **{name: LIBSVM_SETS["binary"][LIBSVM_PREFIX + name] for name in ("w2a", "w8a", "mushrooms", "a9a")},
    "lymph": DataSet(
        "Lymph.mat",
        (_GITHUB + "DavidAbramzon/InvCov/a158d2252c118ee0b85f3735efd6561afeabbc2f/Lymph.mat",),
        sha256_of_bytes,
        "df3aa200ea27908f67f145f9263d47a7a4d06d41e97a16fd1fbbc1e4cfd79355",
        "Pittman et al.; prepared by Li and Toh (2010)",
    ),
    "leukemia": DataSet(
        "Leukemia.mat",
        (_GITHUB + "cshen/PNOPT/a69859c19fe70dd1f60d02e27897fdf3b12ca0f5/demo/Leukemia.mat",),
        sha256_of_bytes,
        "28aa6cf3643b0322d03ec9cf86d2a235bf70f33fdde073520038b3d5cb22189f",
        "Golub et al. (1999); Yeung et al. (2005)",
    ),
    **{name: data_set for folder in LIBSVM_SETS.values() for name, data_set in folder.items()},
}
