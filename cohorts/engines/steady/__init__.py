"""What the steady problems of all engines share."""
