"""Reads users' tables as people and spreadsheets save them, and finds the patients in them.

`reader.read_table` turns a file of any format into a `Table` of raw cells. `cells` reads a column
of those as numbers or labels, and `patients.read_patients` gives one score and one outcome for each
patient. What is in doubt goes to `Table.stop_and_ask`. Nothing here imports JAX.
"""
