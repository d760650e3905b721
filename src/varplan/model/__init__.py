"""Frozen data: network, devices, forecast, study, problem and result. No solver, no files."""
