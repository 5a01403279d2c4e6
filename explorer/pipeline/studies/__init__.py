"""Many recoveries on an executor, returned as a tidy table."""
