"""Functions of place and time: formulas, rasters, samples and bumps."""
