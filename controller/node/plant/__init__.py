"""Real plant: writing setpoints, and noticing a unit that does not follow them."""
