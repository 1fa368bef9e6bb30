"""Download the named data sets that have a known checksum, for the workflow's tests on real data.

A failed download becomes a warning on the page of the workflow's run, and does not fail the job. The tests that need
the missing data set are then skipped.
"""

from optrun.problems.data.collection import DATA_SETS
from optrun.problems.data.downloads import DownloadError
from optrun.problems.data.named import locate

for name, data_set in DATA_SETS.items():
    if not data_set.expected:
        continue
    try:
        locate(name, notes=[])
    except DownloadError as error:
        print(f"::warning title=Data set missing::{name} could not be downloaded, so the tests on it are skipped.")
        print(error, flush=True)
