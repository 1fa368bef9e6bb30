"""Methods that use gradients, subgradients and proximal operators only."""
