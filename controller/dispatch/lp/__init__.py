"""From a PuLP model to a checked, reproducible optimum. Nothing here knows about energy."""
