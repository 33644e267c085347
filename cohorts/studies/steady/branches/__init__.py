"""Following equilibria as parameters change."""
