# Logistic regression with an elastic net, on labels 0 and 1.
version: 1
data: data/regression.h5
problem:
  type: regression
  X: /X
  y: /labels                            # any two values; the larger is the positive class
  loss: logistic
  penalty: {type: elastic_net, weight: 0.06, l1_ratio: 0.8}
  intercept: true
