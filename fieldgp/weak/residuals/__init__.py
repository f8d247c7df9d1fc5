"""What a solution leaves unsatisfied where its polynomials cannot show it. It knows no physics."""
