"""Analyses a finished study of one test, by the very analyses whose power was computed."""
