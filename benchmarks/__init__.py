"""qcore beside its peers, on one core: `python -m benchmarks [NAME ...] [--csv FILE]`.

Each public module here is one benchmark, with a function `compare` that yields comparisons.
"""
