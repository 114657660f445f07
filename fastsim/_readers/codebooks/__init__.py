"""An atom's states, from tables, array files or Touchstone files."""
