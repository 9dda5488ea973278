# The smallest sample: an indefinite quadratic in three variables on a box, with its data inline.
#   minimise  1/2 z'Qz + c'z   over  -1 <= z <= 1
version: 1
problem:
  type: quadratic
  Q: [[4, 1, 0], [1, 3, 1], [0, 1, -2]]
  c: [-1, 0.5, 0.25]
  h: {type: box, lower: -1, upper: 1}
