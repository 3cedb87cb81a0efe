"""A read-only page for exploring one cube. Imports no JAX."""
