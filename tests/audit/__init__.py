"""The audit: random awkward problems, on which every verdict and certificate is held to an outside judge."""
