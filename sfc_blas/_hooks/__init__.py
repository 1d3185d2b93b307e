"""What changes a whole process: NumPy's loops, other libraries' BLAS, threadpoolctl and preloading."""
