"""The paper's design and its two descendants, in which SIM1 precodes and SIM2 modulates."""
