"""The sum over tables."""
