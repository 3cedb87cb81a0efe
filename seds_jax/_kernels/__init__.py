"""Each question as a pure JAX function of one design, ready for the engine to map."""
