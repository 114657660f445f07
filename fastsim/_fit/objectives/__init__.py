"""What a fit optimises. Each objective has one module: its arguments, its problem, its figures."""
