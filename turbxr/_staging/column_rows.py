"""Rows of the one-dimensional models, their studies, and the comparison with observations."""

from dataclasses import replace

from turbxr.schema import SERIES, STATISTICS, Row

_ON_SCALE = {"units_metadata": "temperature: on_scale"}

MODELS = {
    "x": Row("m", "distance along the flow"),
    "r": Row("m", "distance from the jet's axis"),
    "depth": Row("m", "depth below the surface", "depth", extra={"positive": "down"}),
    "iteration": Row("1", "iteration of the solver", dtype="int32"),
    "residual": Row("1", "relative residual of the solver"),
    "n_iterations": Row("1", "iterations of the solver since the time before", dtype="int32"),
    "dissipation": Row("m2 s-3", "dissipation rate of turbulent kinetic energy"),
    "eddy_viscosity": Row("m2 s-1", "eddy viscosity", "atmosphere_momentum_diffusivity"),
    "mixing_length": Row("m", "mixing length"),
    "shear_production": Row("m2 s-3", "shear production of turbulent kinetic energy"),
    "buoyancy_production": Row("m2 s-3", "buoyant production of turbulent kinetic energy"),
    "tke_transport": Row("m2 s-3", "gain of turbulent kinetic energy by turbulent transport"),
    "tke_storage": Row("m2 s-3", "rate of change of turbulent kinetic energy"),
    "soil_heat_flux": Row("W m-2", "downward heat flux in the soil", "downward_heat_flux_in_soil"),
    "relative_cell_size": Row("1", "cell size over that of the finest grid"),
    "observed_order": Row("1", "observed order of grid convergence"),
    "gci": Row("1", "grid convergence index"),
}

#: Arguments of the models, as the coordinates of a sweep.
PARAMETERS = {
    "cells": Row("1", "number of cells"),
    "sweep_height": Row("m", "height of the model's top"),
    "sweep_depth": Row("m", "depth of the model's bottom"),
    "sweep_u_bearing": Row("degree", "compass bearing toward which the model's x points"),
    "stretch": Row("1", "share of the cells spent on logarithmic spacing"),
    "roughness_length": Row("m", "roughness length", "surface_roughness_length"),
    "pressure_gradient": Row("m s-2", "pressure gradient along x over density"),
    "coriolis": Row("s-1", "Coriolis parameter", "coriolis_parameter"),
    "geostrophic_wind": Row("m s-1", "geostrophic wind along x"),
    "surface_temp": Row("K", "temperature of the surface", extra=_ON_SCALE),
    "reference_temp": Row("K", "reference temperature", extra=_ON_SCALE),
    "bottom_temp": Row("K", "temperature at the bottom of the soil", extra=_ON_SCALE),
    "initial_temp": Row("K", "initial temperature", extra=_ON_SCALE),
    "surface_flux": Row("m s-1 K", "upward kinematic heat flux at the surface"),
    "heat_sink": Row("K s-1", "rate of cooling"),
    "max_length": Row("m", "largest mixing length"),
    "viscosity": Row("m2 s-1", "constant eddy viscosity"),
    "conductivity": Row("W m-1 K-1", "thermal conductivity of the soil"),
    "diffusivity": Row("m2 s-1", "thermal diffusivity of the soil"),
    "heat_capacity": Row("J m-3 K-1", "heat capacity of the soil"),
    "surface_heat_flux": Row("W m-2", "downward heat flux at the surface of the soil"),
    "bottom_heat_flux": Row("W m-2", "downward heat flux at the bottom of the soil"),
    "exit_velocity": Row("m s-1", "speed at the nozzle"),
    "diameter": Row("m", "diameter of the nozzle"),
    "virtual_origin": Row("m", "virtual origin of the jet"),
    "decay_constant": Row("1", "decay constant of the jet"),
    "prandtl": Row("1", "turbulent Prandtl number"),
    "critical_richardson": Row("1", "critical flux Richardson number"),
    **{
        name: Row("1", f"closure constant {name}")
        for name in ("c_k", "c_epsilon", "c_mu", "c1", "c2", "sigma_k", "sigma_epsilon")
    },
}

_COMPARED = {
    "{a}": Row("{a}", "{a}"),
    "temp": replace(SERIES["temp"], long_name="temperature"),
    "dissipation": MODELS["dissipation"],
    **{
        name: STATISTICS[name]
        for name in (
            *("var_{a}", "cov_{a}_{b}", "tke", "ustar", "obukhov_length", "stability"),
            *("wind_speed", "wind_direction", "turbulence_intensity"),
        )
    },
    "buoyancy_flux": Row("m2 s-3", "buoyancy flux"),
}

COMPARISON = {"model_height": Row("m", "height in the model", "height", extra={"positive": "up"})}
for _name, _row in _COMPARED.items():
    COMPARISON |= {
        f"model_{_name}": Row(_row.units, f"modelled {_row.long_name}", extra=_row.extra),
        f"model_profile_{_name}": Row(
            _row.units, f"modelled profile of {_row.long_name}", extra=_row.extra
        ),
        f"bias_{_name}": Row(_row.units, f"mean of modelled minus observed {_row.long_name}"),
        f"rmse_{_name}": Row(_row.units, f"root mean square error of modelled {_row.long_name}"),
        f"n_compared_{_name}": Row("1", f"blocks compared for {_row.long_name}", dtype="int32"),
    }

ROWS = MODELS | PARAMETERS | COMPARISON

IN_CONTEXT = {
    "soil": {"temp": Row("K", "soil temperature", "soil_temperature", extra=_ON_SCALE)},
    "jet": {"u": Row("m s-1", "axial velocity"), "v": Row("m s-1", "radial velocity")},
}

METHODS = {"compare": "turbxr.analysis.comparison"}
