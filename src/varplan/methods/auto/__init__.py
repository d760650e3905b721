"""The default method: search for the cheapest schedule with Ipopt, and bound its cost with the relaxation."""

from varplan.methods.auto.recipe import Auto

__all__ = ["Auto"]
