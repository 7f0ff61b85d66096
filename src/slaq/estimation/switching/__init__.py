"""`switching`: Algorithm 1 of Guang et al., arXiv 2207.03760."""
