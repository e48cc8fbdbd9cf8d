"""Bounds on the effect where units sort, or where outcomes go missing."""
