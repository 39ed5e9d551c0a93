"""Internal: the sampler's arrays, and the pilot fit that sets the prior's scales."""
