"""What a stock can yield in the long run."""
