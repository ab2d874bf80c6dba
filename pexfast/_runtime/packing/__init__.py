"""Turn validated data into the tables that kernels read."""
