"""What is asked: a problem, and the terms that it adds up."""
