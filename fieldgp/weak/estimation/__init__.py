"""How far off a round is, and where the next one should have its points. It knows no physics."""
