"""Compiled code. Private: nothing here is part of the public interface, and nothing here imports the facade."""
