# Needs --plugin examples/phase_retrieval.py. The measurements are those of z = (1, -2, 0.5).
version: 1
problem:
  type: phase_retrieval
  A:
    - [2, -2, -2]
    - [-1, -2, 2]
    - [2, 0, -2]
    - [-2, -1, 0]
    - [1, 0, -1]
    - [-2, 1, 1]
    - [-2, -2, 0]
    - [-1, 2, 0]
    - [0, 0, 1]
    - [0, -2, 1]
    - [1, 2, 1]
    - [-1, -1, 1]
  b: [25.0, 16.0, 1.0, 0.0, 0.25, 12.25, 4.0, 25.0, 0.25, 20.25, 6.25, 2.25]
  h: {type: l2_ball, radius: 5}
