"""Benchmarks. Run them alone on the machine: `make bench`, or `make bench BENCH=ingest`."""
