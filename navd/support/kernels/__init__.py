"""How kernels are compiled, kept on disk and loaded. `support.jit` is the way in."""
