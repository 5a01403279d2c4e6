"""How far a fit can be trusted: outliers, suspects, alternative models and levels."""
