"""What was seen: one type, whether simulated or read from a file."""
