"""All that knows XLA's habits, JAX's unstable interfaces, threads and memory."""
