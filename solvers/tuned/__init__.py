"""The methods behind solver=auto, each tuned to one structure."""
