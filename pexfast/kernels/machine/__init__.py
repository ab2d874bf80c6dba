"""What the kernels are written with: compiler flags, SIMD values and views of packed memory. No dispatch logic."""
