"""Results for people to read: terminal grids, the HTML report, comparisons, and a model as tables."""
