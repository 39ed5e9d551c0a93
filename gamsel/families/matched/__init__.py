"""Internal: conditional logistic regression."""
