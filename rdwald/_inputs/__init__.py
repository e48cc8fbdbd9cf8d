"""Formulas, frames and options in; validated arrays and settings out."""
