"""What results are called, and how they are stored. Imports no JAX."""
