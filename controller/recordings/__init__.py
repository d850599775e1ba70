"""Reading recordings and meter exports, and writing tables."""
