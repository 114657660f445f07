"""fastsim's loss and gradient in NumPy, PyTorch and JAX, and the means to time them fairly.

The peers: `sweep` states a case for them, `*_peer` are the three libraries, `qat` is their fit
and `tuning` finds each one's best use of the caches and threads.
The comparison: `jobs` are run by a `worker`, timed in a `race`, gathered by `measure`, and shown
by `report` and `plot`.
The races to a quality: `courses` states and judges them, and `ladder` runs them. The peers follow
`recipes` of `optimisers` on `objectives`, with the settings that `retune` stores.
"""
