"""Results as files: fields, figures, reports, saved runs and Python."""
