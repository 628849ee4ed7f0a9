"""Test problems, peers and experiments for jbo. Start with `python -m jbo_benchmarks --help`."""
