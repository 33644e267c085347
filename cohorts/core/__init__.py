"""What every family of models shares. Imports nothing else of the package."""
