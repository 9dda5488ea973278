# The lasso on 120 samples of 30 features. Only the first five features matter.
#   minimise  |Xz - y|^2 / (2 * 120) + 0.1 |z|_1
version: 1
data: data/regression.h5
problem:
  type: regression
  X: /X
  y: /y
  loss: squares
  penalty: {type: l1, weight: 0.1}      # the weight is scikit-learn's alpha
