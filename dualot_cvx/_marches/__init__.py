"""The two marches of a monotone scheme: Φ forward, and the mass back."""
