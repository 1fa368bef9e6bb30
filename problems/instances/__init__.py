"""These are the functions that problem configs name. Each generates or reads data, and returns a `Problem`."""
