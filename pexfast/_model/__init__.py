"""The validated, immutable problem, and its packing for the kernels."""
