"""The entry points that take rows of a batch through a method."""
