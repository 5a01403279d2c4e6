"""What was measured, and how. A `Problem` is such a description with a truth."""
