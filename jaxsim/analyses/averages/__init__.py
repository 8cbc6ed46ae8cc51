"""`simulate`, the driver that measures observables."""
