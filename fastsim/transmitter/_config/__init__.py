"""Every key with its default and its check, before any architecture is asked."""
