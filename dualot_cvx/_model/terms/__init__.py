"""What a model adds to the paper's transport: costs on the mass, a free end, and growth."""
