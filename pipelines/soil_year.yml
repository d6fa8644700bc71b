# A year of daily and annual temperature waves that soak into five metres of soil.
model: soil
arguments:
  depth: 5
  cells: 500
  conductivity: 0.25
  heat_capacity: 1.424e6
  surface_temp:
    mean: 288
    waves:
      - {amplitude: 10, period: 24h, peak: 18h}
      - {amplitude: 10, period: 365D, peak: 200.75D}
  initial_temp: 288
  method: crank_nicolson
  start: "2023-01-01"
  duration: 365D
  step: 1h
  output_interval: 3h
output: ../results/soil_year.nc
