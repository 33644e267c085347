"""A cohort model's equations, as one compiled function of the whole population."""
