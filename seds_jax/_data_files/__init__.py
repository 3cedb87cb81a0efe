"""Reads tables as people and spreadsheets save them. Imports no JAX."""
