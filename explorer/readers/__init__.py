"""The way from users' files to a `Survey`."""
