"""What a community is: units, microgrids, tariff and intervals, and the files that describe them."""
