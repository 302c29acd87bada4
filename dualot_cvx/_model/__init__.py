"""What is asked: a problem, and its model as flows with terms on their frames."""
