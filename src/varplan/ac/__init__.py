"""The AC equations: admittances, power flow, the local optimiser and verification."""
