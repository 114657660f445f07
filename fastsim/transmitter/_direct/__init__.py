"""The direct design: the feeds modulate, and one open stack that stands still precodes."""
