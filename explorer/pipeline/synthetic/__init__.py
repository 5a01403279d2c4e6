"""Simulated readings, and the truth behind them."""
