# Case III of Shieh, Frost and Bitte (1977). Its constants slow the inflow before the block.
model: block
arguments:
  height: 2.6
  width: 1.95
  roughness_length: 0.007
  ustar: 0.3663
  constants: III
output: ../results/block_case_iii.nc
