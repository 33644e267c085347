"""Moving cohorts: born in pulses and carried along by growth."""
