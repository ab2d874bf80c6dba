"""Caps on the emission, and the front of cost against emission."""
