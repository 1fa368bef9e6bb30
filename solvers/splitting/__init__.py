"""Methods that take the terms of F one at a time."""
