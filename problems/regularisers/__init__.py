"""These modules define the regularisers g of the objective F = f + g, each with its proximal operator."""
