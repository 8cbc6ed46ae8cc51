"""How often doubts are raised in vain, how often errors cover the truth, and what the tests cost."""
