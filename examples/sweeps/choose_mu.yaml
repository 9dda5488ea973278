# Choose the weight of the penalty by the error on held-out entries.
version: 1
problem: ../../sample_problems/matrix_completion.yaml
grid:
  problem.mu: [0.25, 0.5, 1, 2, 4, 8]
best: test_rmse
