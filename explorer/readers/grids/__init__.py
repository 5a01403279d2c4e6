"""Rasters, pictures and other grids, as coefficients or as measurements."""
