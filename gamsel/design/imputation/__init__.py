"""Imputes covariates compatibly with the model (Bartlett, Seaman, White and Carpenter, 2015)."""
