"""The arithmetic of proofs: intervals, verified linear algebra, and conjugates in the form that bounds take."""
