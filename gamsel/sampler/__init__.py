"""Internal: arrays in, draws out."""
