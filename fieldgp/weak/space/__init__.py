"""The functions of a round: polynomials on the pieces of a body, in any number of components, and in time."""
