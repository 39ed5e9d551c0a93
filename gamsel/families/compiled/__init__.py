"""Internal: compiled forms of the likelihoods, for the sampler. See `Kernels`."""
