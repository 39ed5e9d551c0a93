"""Internal: draws the frames that the results hand it."""
