"""Writes numbers, tables and phrases as text, for any kind of study."""
