"""Pure JAX on arrays: links, edges, linear solves, Newton and derivatives."""
