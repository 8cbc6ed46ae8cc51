"""What jaxsim would make an NVIDIA GPU do, counted by XLA's own compiler. It needs no GPU and no driver."""
