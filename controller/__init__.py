"""Commonwatt."""
