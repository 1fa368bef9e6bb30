"""Running a solver under the runner's clock and counters, and measuring its iterates."""
