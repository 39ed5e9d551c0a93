"""Internal: arrays in, draws out.

To follow a fit, read `_target`, `_plan`, `_chains`, `_warmup`, `_surrogate` and `steps/_iterate`.
"""
