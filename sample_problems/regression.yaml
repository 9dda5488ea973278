# Robust sparse regression, nonconvex in both loss and penalty. Every tenth target is off by 25.
# The true coefficients are 3, -2, 2, -1.5, 1 and then zeros; the true intercept is 4.
version: 1
data: data/regression.h5
problem:
  type: regression
  X: /X
  y: /y_outliers
  loss: {type: cauchy, delta: 2}        # residuals far beyond delta hardly count
  penalty: {type: mcp, weight: 0.1, gamma: 3}
  intercept: true
