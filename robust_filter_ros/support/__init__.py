"""What knows nothing of robots: compiled kernels, small matrices, and files."""
