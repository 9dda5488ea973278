"""Linear and nonlinear constraints around the problem of any type whose variable is one array."""
