"""One model at many parameter values."""
