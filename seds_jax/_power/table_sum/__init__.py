"""The sum over tables: a test's true power, as the mass of the 2x2 tables that it rejects.

cohort.py      for a cohort, by `enumeration`, which visits few of the tables
sample.py      for a nested or case-control study, by visiting every likely table
posterior.py   for a cohort whose rates are uncertain after a pilot
"""
