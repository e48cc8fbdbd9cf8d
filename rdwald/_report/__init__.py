"""Frames, tables and figures."""
