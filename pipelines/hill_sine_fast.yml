# The sine hill of Šimonek et al. at Re 5e8, under their top of constant pressure, which traps waves.
model: hill
arguments:
  terrain: sine
  height: 100
  width: 1000
  wind_speed: 7.5
  brunt_vaisala: 0.0286  # density falls from 1.2 to 1.1 kg m-3 over 1000 m
  top: 1000
  top_boundary: open
towers:
  x: [-1000, 0, 500]
  heights: [10, 50]
output: ../results/hill_sine_fast.nc
