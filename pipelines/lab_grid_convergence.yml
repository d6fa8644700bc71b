# The steady TKE column on the grids of the lab on grid convergence.
# From Aliabadi, Theory and Applications of Turbulence.
model: column
arguments:
  scheme: textbook
  height: 100
  closure: tke
  pressure_gradient: -0.005
sweep:
  cells: [2, 4, 8, 16, 32, 64, 1000]
output: ../results/lab_grid_convergence.nc
