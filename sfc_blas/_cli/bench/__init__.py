"""The benchmarks. Start with harness.py; docs/benchmarking.md describes the method.

asv runs this code against other commits, so what is measured is imported by its absolute name.
"""
