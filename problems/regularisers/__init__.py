"""Regularisers: the g of F = f + g, each with its proximal operator."""
