"""Each kind of study as one object: `study.py` says what such an object answers.

Nothing is imported here, since figures and the dashboard read a study's `terms` without JAX.
"""
