"""`solve` on many periods: a search for schedules and a lower bound, side by side."""
