"""From a weak form to its matrix and loads: regions, Nitsche terms and joints. It knows no physics."""
