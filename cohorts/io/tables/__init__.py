"""Users' CSV and Excel files, and DataFrames."""
