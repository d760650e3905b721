"""The paper's method: bits, the relaxation of the whole day, Gaussian randomisation and the rank-one iteration."""
