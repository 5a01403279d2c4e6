"""What several tests and benchmarks share: independent solvers, seeded cases and a browser."""
