"""First-order methods, which are built on gradients, subgradients and proximal operators."""
