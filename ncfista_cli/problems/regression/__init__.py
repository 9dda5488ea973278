"""`regression`: a mean loss of linear predictions, plus a penalty."""
