"""Run the user's code in a worker process, so that a crash, an endless loop or a side effect cannot harm the runner.

Three processes take part. The runner (`client.py`) starts a server (`server.py`), which never runs the user's code.
The server starts one worker (`worker.py`) at a time, and kills it when the runner asks for that or dies. A worker
calls the functions that the runner sends. This package knows nothing of jobs: `runner/dispatch.py` uses it for them.
"""
