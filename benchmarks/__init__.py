"""Benchmarks. Each `bench_` module has a function `run(folder, quick)` that gives a list of figures."""
