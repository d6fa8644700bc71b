# GABLS1: nine hours of surface cooling under a geostrophic wind, which end in a low-level jet.
model: column
arguments:
  height: 400
  cells: 64
  closure: tke
  roughness_length: 0.1
  geostrophic_wind: 8
  coriolis: 1.39e-4
  reference_temp: 263.5
  initial:
    temp: [[0, 265], [100, 265], [400, 268]]
  surface_temp: {0h: 265, 9h: 262.75}
  duration: 9h
  step: 1min
  output_interval: 10min
output: ../results/gabls1.nc
