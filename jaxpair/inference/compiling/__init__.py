"""How kernels are compiled and called: their precision, threads and compiler options."""
