"""Sheets of cells to units, losses, demands and dispatches."""
