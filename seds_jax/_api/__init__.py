"""The labelled functions: check the inputs, pick a kernel, call the engine."""
