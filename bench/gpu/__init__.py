"""What a GPU would be given, as XLA compiles it for an A100. Run it with `make gpu-check`."""
