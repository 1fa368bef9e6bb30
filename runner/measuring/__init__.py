"""These modules run a solver under the runner's clock and counters, and measure its iterates."""
