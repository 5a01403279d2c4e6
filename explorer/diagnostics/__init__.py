"""Errors, the positivity condition and the theorems of the paper, evaluated."""
