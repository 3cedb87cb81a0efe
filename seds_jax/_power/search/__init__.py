"""The rules of the search for a size."""
