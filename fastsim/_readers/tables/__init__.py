"""Text exports and workbooks as columns, what their headers mean, and the user's options."""
