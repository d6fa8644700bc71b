# A long block on short grass, with constants that keep the logarithmic inflow unchanged.
model: block
arguments:
  height: 2.6
  width: 1.95
  roughness_length: 0.007
  ustar: 0.3663
  constants: equilibrium
towers:
  x: [-13, 1, 10, 26, 46]
  heights: [1, 3, 6]
output: ../results/block.nc
