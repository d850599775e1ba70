"""Step H's equations for each kind of unit, one file a kind."""
