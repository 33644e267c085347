"""Many runs of one model that differ only by chance."""
