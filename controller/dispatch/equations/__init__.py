"""Step H's equations: the balances, and one file for each kind of unit."""
