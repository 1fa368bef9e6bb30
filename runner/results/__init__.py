"""The model of a comparison. It is built from stored runs alone, and every table, figure and report is a view of it."""
