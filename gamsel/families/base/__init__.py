"""Internal: what families and their likelihoods are built from."""
