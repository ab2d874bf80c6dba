"""The convex quadratic programme of a day, solved by an interior-point method that follows its structure."""
