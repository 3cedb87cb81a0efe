"""Three ways to find a study's true power, and the one search for a size on any of them.

    table_sum/     a sum over the possible 2x2 tables
    class_sum.py   a sum over the number of patients in each of two classes
    simulator.py   simulated studies
    search/        the least size that is enough

Each way is a `PowerMethod`, and `TruePower` gives every design the first that reaches it. A search
visits a different number of tables at each step, so it keeps its books in NumPy. The verdicts on
tables, and the simulated studies, come from JAX.
"""
