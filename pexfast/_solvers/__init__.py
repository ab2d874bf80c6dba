"""The algorithms that are steered from Python, a folder for each problem."""
