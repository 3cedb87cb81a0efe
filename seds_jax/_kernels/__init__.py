"""Each question about a study as a pure JAX function, ready for the engine to map."""
