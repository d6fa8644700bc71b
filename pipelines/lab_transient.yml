# The four cases of the lab on a TKE column that starts near rest.
# From Aliabadi, Theory and Applications of Turbulence.
model: column
arguments:
  scheme: textbook
  height: 100
  cells: 20
  closure: tke
  initial: {u: 0.01, tke: 0.01}
  duration: 100s
  step: 1s
sweep:
  pressure_gradient: [-0.005, -0.01]
  closure.max_length: [10, 20]
output: ../results/lab_transient.nc
