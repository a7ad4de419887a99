"""What a generated module gives the runtime."""
