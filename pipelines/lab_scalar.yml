# The four cases of the lab on a passive scalar that spreads into a steady flow.
# From Aliabadi, Theory and Applications of Turbulence.
model: column
arguments:
  scheme: textbook
  height: 100
  cells: 100
  closure: tke
  spin_up: true
  scalars:
    tracer: {surface_value: 1}
  duration: 1000s
  step: 10s
sweep:
  pressure_gradient: [-0.005, -0.01]
  closure.max_length: [10, 20]
output: ../results/lab_scalar.nc
