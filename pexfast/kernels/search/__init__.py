"""Beyond the nearest minimum: `deep`, and branch and bound."""
