"""What is asked: sources, true coefficients, the examples and forward solves."""
