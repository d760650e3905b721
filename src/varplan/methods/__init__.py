"""The planning methods, each a short recipe."""
