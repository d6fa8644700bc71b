# Laminar flow over a 10 % circular arc at Re 1e5. It sheds vortices, so it does not converge.
model: hill
arguments:
  terrain: arc
  height: 0.1
  width: 1
  wind_speed: 1
  closure: laminar
  molecular_viscosity: 1.0e-5
  top_boundary: lid
  upstream: 1
  downstream: 1
  scheme: richtmyer
  max_iterations: 20000
output: ../results/hill_arc_re1e5.nc
