"""The joint fit of a survey: its posterior, the way to its maximum, and the uncertainty there."""
