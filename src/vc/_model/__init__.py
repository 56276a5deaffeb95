"""The formula, what each of its columns is, and its terms on the cells."""
