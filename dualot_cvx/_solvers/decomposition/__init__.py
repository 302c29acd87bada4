"""Users' own terms at size: the sweep does the transport, and a conic solver only their part."""
