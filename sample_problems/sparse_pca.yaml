# One sparse principal component of 20 features. The planted one has the first five.
# Data: ncfista generate sparse_pca --n 20 --seed 1
version: 1
data: data/sparse_pca.h5
problem:
  type: sparse_pca
  covariance: /covariance
  rank: 1
  penalty: {type: mcp, weight: 0.17, gamma: 3}
