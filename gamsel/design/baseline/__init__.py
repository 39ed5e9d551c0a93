"""Internal: whether the data bear out the shape of a baseline hazard."""
