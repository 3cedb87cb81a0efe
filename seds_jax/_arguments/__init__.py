"""Checks a public function's arguments, and turns them into a labelled grid."""
