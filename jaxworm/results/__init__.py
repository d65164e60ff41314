"""A result as a file, a table or a picture."""
