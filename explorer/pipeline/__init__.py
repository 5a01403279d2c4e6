"""The chain of cached stages from a problem or measurements to a result."""
