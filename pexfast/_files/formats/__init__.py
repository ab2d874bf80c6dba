"""Bytes to and from sheets of cells. Nothing here knows what a unit is."""
