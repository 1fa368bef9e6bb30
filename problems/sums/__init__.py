"""New terms from old, and any sum of them in one form: g(x) + Σ hᵢ(Lᵢx)."""
