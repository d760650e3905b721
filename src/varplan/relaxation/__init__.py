"""The semidefinite relaxation: cliques, constraints, the conic solver and the certificate."""
