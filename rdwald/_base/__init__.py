"""What every package uses: type aliases, choices, limits, argument checks and number formats."""
