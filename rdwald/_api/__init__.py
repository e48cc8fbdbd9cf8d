"""The public classes, which check their arguments and hand the work on."""
