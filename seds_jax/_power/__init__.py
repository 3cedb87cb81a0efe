"""True power, and the searches that run on it.

A search visits a different number of tables at each step, which XLA would compile for seconds and
then run no faster. So the books are kept in NumPy, and every formula is a call to a JAX kernel.
"""
