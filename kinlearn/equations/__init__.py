"""Terms, their algebra, the models, the Equation, and its Type-I and Type-II errors."""
