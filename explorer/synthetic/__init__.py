"""Problems with a truth: the examples, their a priori rules, and simulated data."""
