"""What can be asked of a study: its size, optimum, boundary, envelope and assurance.

Each question is one module, which is written against `Study` and imports no particular one. It
searches the smooth power in pure JAX, finishes its answer on the true power, and gives the engine a
`Kernel` to map.
"""
