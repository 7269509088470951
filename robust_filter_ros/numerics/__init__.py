"""Small dense algebra, compiled when Numba is installed."""
