"""Readers and writers. A source becomes a `Sheet` of cells, and a sheet becomes units, losses or dispatches."""
