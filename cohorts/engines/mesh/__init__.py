"""The mesh: cohorts pinned to size classes, with numbers passing between them once a year."""
