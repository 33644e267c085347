"""The long run of a linear model."""
