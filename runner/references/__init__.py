"""The reference of a problem: its value and certificate, the search for them, and their cache."""
