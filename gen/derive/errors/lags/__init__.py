"""Lambda errors: the perturbed systems that they make, and their indicial polynomials."""
