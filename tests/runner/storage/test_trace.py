"""A trace is whole at every stage, and names the method that made each iterate."""

from pathlib import Path

import pandas as pd

from optrun.runner.storage import trace


def test_a_long_trace_is_whole_at_every_stage(monkeypatch):
    monkeypatch.setattr(trace, "_SEGMENT_ROWS", 100)
    writer = trace.TraceWriter(Path())

    def iterations():
        return trace.read_columns(Path(), ["iteration"])["iteration"].tolist()

    for k in range(350):
        writer.append((k, *[1.0] * (len(trace.COLUMNS) - 2), None))
    assert iterations()[:300] == list(range(300))  # as after kill -9
    leftovers = {path: path.read_bytes() for path in Path().glob("trace.0*")}
    writer.close()
    assert [path.name for path in Path().iterdir()] == ["trace.parquet"]
    assert pd.read_parquet("trace.parquet").iteration.tolist() == list(range(350))
    for path, content in leftovers.items():  # as if killed between merging and tidying
        path.write_bytes(content)
    assert iterations() == list(range(350))
