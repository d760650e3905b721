"""The grid after the loss of one branch or generator: its power flow, its limits, and planning within them."""
