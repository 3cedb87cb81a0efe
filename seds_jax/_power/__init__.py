"""Ways to find a study's true power, behind one interface, and the search for a size on them.

A search visits a different number of tables at each step, so it keeps its books in NumPy. The
verdicts on 2x2 tables, and the simulated studies, come from JAX kernels.
"""
