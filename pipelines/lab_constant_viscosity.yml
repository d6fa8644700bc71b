# The four cases of the lab on a constant effective viscosity.
# From Aliabadi, Theory and Applications of Turbulence.
model: column
arguments:
  scheme: textbook
  height: 100
  cells: 20
  closure: constant
sweep:
  pressure_gradient: [-0.01, -0.02]
  closure.viscosity: [5, 10]
output: ../results/lab_constant_viscosity.nc
