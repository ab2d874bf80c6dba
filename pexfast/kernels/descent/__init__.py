"""Repair, and the methods that only go downhill."""
