"""Time is decided here: which columns hold it, in which zone, and where t = 0 lies."""
