"""A schedule as a sparse convex programme: exact for convex days, and a guide on the others."""
