"""The public functions. Each checks its inputs, picks a kernel and runs it on their grid."""
