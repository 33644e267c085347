"""Running a model whose rules set parameters at each census."""
