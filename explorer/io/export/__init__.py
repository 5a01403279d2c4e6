"""A result as fields, figures, reports and scripts."""
