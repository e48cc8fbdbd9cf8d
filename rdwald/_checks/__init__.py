"""The checks of a design. Each file has one check, with its methods of RDResults."""
