"""These modules define the losses f of the objective F = f + g."""
