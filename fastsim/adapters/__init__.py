"""Bridges to other libraries. Import the one you need: each loads its own library."""
