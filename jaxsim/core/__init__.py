"""The contract: models, programs for one replica, and the tracing of both."""
