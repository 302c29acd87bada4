"""Sharp frames and maps, from the ways that the mass takes."""
