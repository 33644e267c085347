"""One individual's life history in a constant lake, for cohort models with continuous births."""
