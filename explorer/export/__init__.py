"""A result as a saved run, fields, figures, reports and scripts."""
