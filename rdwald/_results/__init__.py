"""What every result offers, whichever call made it: estimates, bands, tests, tables, figures."""
