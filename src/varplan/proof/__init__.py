"""Bounding the day: certified bounds on periods, branch-and-bound nodes, and their sum over the day."""
