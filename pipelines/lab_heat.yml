# The four cases of the lab on heat and buoyancy.
# From Aliabadi, Theory and Applications of Turbulence.
model: column
arguments:
  scheme: textbook
  height: 100
  cells: 100
  closure: tke
  surface_temp: 290
  reference_temp: 300
sweep:
  pressure_gradient: [-0.005, -0.015]
  heat_sink: [0.005, -0.005]
output: ../results/lab_heat.nc
