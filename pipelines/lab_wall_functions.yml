# The 27 cases of the two labs on wall functions, solved to convergence.
# From Aliabadi, Theory and Applications of Turbulence.
model: column
arguments:
  scheme: textbook
  height: 100
  closure: tke
  pressure_gradient: -0.005
sweep:
  wall: [none, tke, velocity]
  cells: [2, 5, 10, 25, 50, 100, 250, 500, 1000]
output: ../results/lab_wall_functions.nc
