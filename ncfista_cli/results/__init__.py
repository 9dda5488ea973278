"""What is done with a finished run: finding it, and predicting from it."""
