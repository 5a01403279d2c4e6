"""How far a fit can be trusted: outliers, diagnostics, alternative models and verdicts."""
