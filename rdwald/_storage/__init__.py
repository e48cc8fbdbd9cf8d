"""Fits as JSON and arrays, in a file or in a pickle. docs/format.md describes the format."""
