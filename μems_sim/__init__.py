"""Simulated nodes, faults, a generator of communities, and the demo."""
