"""What keeps a wrong answer from passing in silence: checks of stability, of blow-up and of size."""
