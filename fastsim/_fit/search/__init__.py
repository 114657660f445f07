"""The stages that a fit is made of, and how they run."""
