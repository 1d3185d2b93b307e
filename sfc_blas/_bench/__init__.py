"""The benchmark behind ``sfc-blas bench``; docs/benchmarking.md describes its method."""
