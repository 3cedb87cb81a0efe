"""The questions that need a study's true power, as kernels in Python."""
