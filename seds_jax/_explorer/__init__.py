"""The explorer: a read-only web page for browsing one cube. It imports no JAX."""
