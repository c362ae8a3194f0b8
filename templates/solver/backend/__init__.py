"""NumPy or Numba, and all that is particular to either.

`kernels` marks the code that both run, and `lanes` and `native` are its primitives.
`interpreter` and `compiler` are the two backends. `units`, `intrinsics` and `compiler`
hold every use of Numba's low-level interfaces. `caching` keeps what they make, under
the hashes of `fingerprints`.
"""
