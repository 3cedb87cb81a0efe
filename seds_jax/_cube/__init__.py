"""Stores results as cubes, reads them back, and exports them as tables. Nothing here imports JAX.

A cube is a result in a zarr store. A cell is one design in it, and a chunk is a block of one
array's cells that is stored as one file. A key is a file's path inside the cube, and the root is
the file that describes all the rest. The computed variables are written chunk by chunk; the
inputs, and any summaries, are written at the start.
"""
