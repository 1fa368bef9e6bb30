"""These modules build new terms from existing ones, and put any sum of terms in the form g(x) + Σᵢ hᵢ(Lᵢx)."""
