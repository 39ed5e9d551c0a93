"""Fits a Dask frame by passes over its partitions, with the design of a sample of its rows."""
