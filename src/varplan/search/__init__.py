"""Searching for positions and for proofs: paths over the day, randomisation and branching."""
