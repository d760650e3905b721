"""varplan's benchmarks: `python -m bench --help`."""
