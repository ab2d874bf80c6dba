"""What it takes to run kernels: packing, workspaces, threads, deadlines, Ctrl-C and progress."""
