"""Validated plain data: units, losses, zones and profiles. It needs NumPy only, and imports no kernel."""
