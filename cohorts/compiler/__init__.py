"""From a user's functions to machine code. It knows nothing of runs or results."""
