# The four cases of the lab on the mixing length.
# From Aliabadi, Theory and Applications of Turbulence.
model: column
arguments:
  scheme: textbook
  height: 100
  cells: 50
  closure: mixing_length
sweep:
  pressure_gradient: [-0.005, -0.01]
  closure.max_length: [10, 20]
output: ../results/lab_mixing_length.nc
