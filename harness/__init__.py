"""What tests and benchmarks share: synthetic records, plain NumPy versions of methods, and hold-outs."""
