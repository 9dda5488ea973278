# The paper's NMF of the ORL Database of Faces (AT&T Laboratories Cambridge): 400 images of 92 x 112.
# Download the images, and turn their folder into one 10304 x 400 matrix beside this file:
#   ncfista convert att_faces -o orl_faces.h5
version: 1
problem:
  type: nmf
  X: orl_faces.h5
  rank: 20
