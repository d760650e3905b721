"""Cheapest paths through the day under the switching rules."""
