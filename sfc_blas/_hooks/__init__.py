"""What changes a whole process: NumPy's loops, compiled calls, threadpoolctl and preloading."""
