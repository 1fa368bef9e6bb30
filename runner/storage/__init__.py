"""Write and read the files that runs and sweeps leave on disk. docs/outputs.md describes those files."""
