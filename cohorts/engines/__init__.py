"""One engine for each family of models. They know no species."""
