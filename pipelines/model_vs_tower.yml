# Two days of a column whose surface follows the street's temperature, beside both stations.
# Run campaign.yml first. A column has no buildings, so expect too little stress at the roof.
model: column
arguments:
  height: 2000
  cells: 60
  closure: k_epsilon_atmospheric
  roughness_length: 0.3
  geostrophic_wind: 6
  coriolis: 1.03e-4
  u_bearing: 90
  reference_temp: 291
  surface_temp: {file: ../results/campaign.nc, variable: temp, station: street}
  initial:
    temp: [[0, 288], [2000, 298]]
  spin_up: true
  step: 5min
compare: ../results/campaign.nc
output: ../results/model_vs_tower.nc
