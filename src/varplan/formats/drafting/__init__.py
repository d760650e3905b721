"""What the RAW reader and the pypowsybl reader share: a network in the making, and the steps that finish it."""
