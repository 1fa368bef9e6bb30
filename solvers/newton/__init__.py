"""Newton and quasi-Newton methods, which step towards the minimiser of a local quadratic model of the loss."""
