"""Cen and Zhou's pair of observations, and the schemes and theorems that need it."""
