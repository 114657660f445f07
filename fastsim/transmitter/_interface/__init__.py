"""What every architecture implements, and the parts that it is made of."""
