"""Similarity theory: surface-layer and mixed-layer scaling, and dimensional analysis."""

from turbxr.similarity.buckingham import GroupFit, PiGroup, fit_groups, pi_groups
from turbxr.similarity.mixed_layer import mixed_layer_flux, mixed_layer_scales
from turbxr.similarity.monin_obukhov import (
    phi_h,
    phi_m,
    psi_h,
    psi_m,
    temperature_profile,
    wind_profile,
)
from turbxr.similarity.roughness import fit_wind_profile, roughness_length
from turbxr.similarity.turbulence import c_mu, kaimal_spectrum, sigma_ratio, tke_ratio

__all__ = [
    "GroupFit",
    "PiGroup",
    "c_mu",
    "fit_groups",
    "fit_wind_profile",
    "kaimal_spectrum",
    "mixed_layer_flux",
    "mixed_layer_scales",
    "phi_h",
    "phi_m",
    "pi_groups",
    "psi_h",
    "psi_m",
    "roughness_length",
    "sigma_ratio",
    "temperature_profile",
    "tke_ratio",
    "wind_profile",
]
