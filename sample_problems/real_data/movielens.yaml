# The first row of the paper's Table 6, on MovieLens 100K (GroupLens Research).
# Download ml-100k from GroupLens, and put its u.data beside this file.
# These settings interpolate the ratings; movielens_prediction.yaml is the one for recommending.
version: 1
problem:
  type: matrix_completion
  observed: u.data
  mu: 1
  beta: 5
  tau: 1.5
solver:
  abs_tol: 0.61               # what the paper's relative 5e-4 comes to from its Gaussian start
