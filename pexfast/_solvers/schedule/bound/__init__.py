"""The lower bound on a schedule that is not convex. kernels/schedule/bound/ does the work."""
