"""Measurements in, coefficients out. Nothing here sees the true coefficients."""
