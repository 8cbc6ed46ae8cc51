"""The tests of a finished run, for what the scatter between its replicas cannot show. `verdict` makes them all."""
