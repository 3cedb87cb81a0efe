"""The observed ROC of a pilot study, in NumPy: its shapes depend on the data."""
