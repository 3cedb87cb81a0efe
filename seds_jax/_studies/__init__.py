"""The kinds of study, a folder each, and what they share.

In each folder, `study.py` is the model: a `Study`, which is all that a question sees. `terms.py`
has its names and cautions, and imports no JAX. `words.py` has its text for a protocol.
"""
