"""Bayesian inference for a survey: the posterior, its maximum, and the uncertainty around it."""
