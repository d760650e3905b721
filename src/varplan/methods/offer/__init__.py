"""The least and the most reactive power that a grid can exchange, period by period."""
