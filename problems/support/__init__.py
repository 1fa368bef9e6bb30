"""These modules support configs and caching. They contain no mathematics."""
