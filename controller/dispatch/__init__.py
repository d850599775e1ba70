"""The three steps, verification, prices and bills: pure and synchronous."""
