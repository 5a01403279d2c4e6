"""The forward model F(m) of a survey, and its Jacobian."""
