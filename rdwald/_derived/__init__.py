"""Results that are made from a fit. Each file has one kind, with its method of RDResults."""
