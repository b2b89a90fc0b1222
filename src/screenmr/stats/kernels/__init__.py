"""The inner loops: compiled for the processor at hand, and the same in NumPy. `loops` chooses."""
