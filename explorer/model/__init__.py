"""The physical model, and what was measured of it. It knows no truth and no file."""
