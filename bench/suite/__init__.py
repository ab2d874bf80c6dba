"""The asv regression suite."""
