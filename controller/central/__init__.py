"""The live controller: collecting reports, deciding, journalling and publishing."""
