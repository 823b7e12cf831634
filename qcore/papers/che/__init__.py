"""E. Che, J. Dong and H. Namkoong, "Differentiable Discrete Event Simulation for Queuing Network
Control" (arXiv:2409.03740, 2024).
"""
