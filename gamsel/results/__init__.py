"""Internal: draws -> tables. The public classes are exported by `gamsel` itself."""
