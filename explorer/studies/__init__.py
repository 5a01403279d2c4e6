"""Many recoveries on an executor, returned as a tidy table, and the experiments of the paper."""
