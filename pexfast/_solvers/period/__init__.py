"""`solve` on one period."""
