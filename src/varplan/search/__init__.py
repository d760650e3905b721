"""Finding schedules: the continuous day, the surrogate, moves, and the points evaluated so far."""
