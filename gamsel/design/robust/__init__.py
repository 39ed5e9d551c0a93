"""Internal: the sandwich, and the units' scores that it is made from."""
