"""What a user subclasses and declares. A family states biology, and imports no engine."""
