"""This package holds linear operators: those inside the terms of a problem, and Hessians."""
