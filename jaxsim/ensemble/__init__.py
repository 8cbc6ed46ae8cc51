"""What a call asks for: its sweep, its replicas and their starts, and the form of its result."""
