# The lab on the self-similar round jet.
# From Aliabadi, Theory and Applications of Turbulence.
model: jet
arguments:
  exit_velocity: 1
  diameter: 0.01
  virtual_origin: 0.04
  decay_constant: 5.9
output: ../results/lab_jet.nc
