"""The analysis of a pilot study: its ROC, the cutoff to choose, and the size to plan with."""
