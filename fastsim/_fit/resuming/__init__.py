"""How a fit reports, saves its state, and goes on from a checkpoint."""
