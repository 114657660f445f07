"""The states that atoms can take, and the curves through them along which a fit moves."""
