"""The parts of a call's request: its sweep, its replicas and their starts, and the form of its result."""
