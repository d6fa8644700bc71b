"""Rows and methods of the analysis products and of similarity theory."""

from turbxr.schema import Row

ROWS = {
    # Axes
    "frequency": Row("Hz", "frequency"),
    "wavenumber": Row("m-1", "angular wavenumber along the wind or the probe's path"),
    "reduced_frequency": Row("1", "reduced frequency f (z - d) / U"),
    "lag": Row("s", "time lag"),
    "averaging_time": Row("s", "averaging time"),
    "quadrant": Row("1", "quadrant, anticlockwise from both fluctuations positive", dtype="int8"),
    "hour": Row("h", "hour of the day, local standard or as logged", dtype="int8"),
    "wind_sector": Row(None, "sector from which the wind blows"),
    "wind_sector_centre": Row("degree", "compass bearing of the sector's centre"),
    "stability_class": Row(None, "class of (z - d) / L"),
    "percentile": Row("percent", "percentile"),
    "pair": Row(None, "pair of stations"),
    "first_station": Row(None, "first station of the pair"),
    "second_station": Row(None, "second station of the pair"),
    "separation": Row("m", "distance between the stations"),
    "east_separation": Row("m", "distance of the second station east of the first"),
    "north_separation": Row("m", "distance of the second station north of the first"),
    "vertical_separation": Row("m", "distance of the second station above the first"),
    # Pairs
    "r_{a}_{b}": Row("{a} {b}", "covariance of {a} at the first station and {b} at the second"),
    "d_{a}_{b}": Row("{a} {b}", "two-point structure function of {a} and {b}"),
    "pair_coverage": Row("1", "share of the paired wind samples that are valid at both stations"),
    "cross_correlation_{a}": Row("1", "correlation of {a} with {a} at the second station, lagged"),
    "peak_correlation_{a}": Row("1", "maximum of the cross-correlation of {a}"),
    "delay_{a}": Row("s", "time by which {a} at the second station follows the first"),
    "along_wind_separation": Row("m", "distance of the second station downwind of the first"),
    "convection_speed_{a}": Row("m s-1", "along-wind convection speed of {a}"),
    "coherence_{a}": Row("1", "magnitude-squared coherence of {a}"),
    "phase_{a}": Row("degree", "phase by which {a} at the second station lags the first"),
    # Lags
    "autocorrelation_{a}": Row("1", "autocorrelation coefficient of {a}"),
    "time_scale_{a}": Row("s", "integral time scale of {a}"),
    "length_scale_{a}": Row("m", "integral length scale of {a} along the wind"),
    "time_scale_flag_{a}": Row(
        None,
        "whether the autocorrelation of {a} falls to the method's level",
        "status_flag",
        "int8",
        values=("crosses", "no_crossing", "no_data"),
        qualifies=("time_scale_{a}", "length_scale_{a}"),
    ),
    "taylor_flag": Row(
        None,
        "whether Taylor's hypothesis holds: along-wind deviation at most half the speed",
        "quality_flag",
        "int8",
        values=("holds", "doubtful", "no_data"),
        qualifies=("length_scale_u", "length_scale_v", "length_scale_w", "length_scale_temp"),
    ),
    "structure2_{a}": Row("{a}2", "second-order structure function of {a}"),
    "structure3_{a}": Row("{a}3", "third-order structure function of {a}"),
    # Spectra
    "bandwidth": Row("Hz", "width of the Fourier frequencies in the bin"),
    "wavenumber_bandwidth": Row("m-1", "width of the Fourier wavenumbers in the bin"),
    "reduced_bandwidth": Row("1", "width of the reduced Fourier frequencies in the bin"),
    "ogive_{a}_{b}": Row("{a} {b}", "covariance of {a} and {b} in this bin and all higher ones"),
    **{
        prefix + name: Row(f"{units} {per}".strip(), f"{long_name} {how}")
        for prefix, per, how in (
            ("", "s", "per frequency"),
            ("wavenumber_", "m", "per wavenumber"),
            ("reduced_", "", "per reduced frequency"),
            ("energy_", "", "per bin"),
        )
        for name, units, long_name in (
            ("spectrum_{a}", "{a}2", "spectrum of {a}"),
            ("cospectrum_{a}_{b}", "{a} {b}", "cospectrum of {a} and {b}"),
            ("quadrature_{a}_{b}", "{a} {b}", "quadrature spectrum of {a} and {b}"),
        )
    },
    "spectrum_tke": Row("m2 s-1", "turbulent kinetic energy per frequency"),
    "wavenumber_spectrum_tke": Row("m3 s-2", "turbulent kinetic energy per wavenumber"),
    "reduced_spectrum_tke": Row("m2 s-2", "turbulent kinetic energy per reduced frequency"),
    "energy_spectrum_tke": Row("m2 s-2", "turbulent kinetic energy per bin"),
    # The inertial range
    "dissipation": Row("m2 s-3", "dissipation rate of turbulent kinetic energy"),
    "structure_dissipation": Row("m2 s-3", "dissipation rate from the structure function"),
    "dissipation_flag": Row(
        None,
        "whether the spectral slope is within 20 % of -5/3",
        "quality_flag",
        "int8",
        values=("inertial", "slope_differs", "no_estimate"),
        qualifies=("dissipation", "structure_dissipation"),
    ),
    "dissipation_{a}": Row("{a}2 s-1", "dissipation rate of half the variance of {a}"),
    "spectral_slope": Row("1", "slope of the wind's spectrum in the inertial range"),
    "spectral_slope_{a}": Row("1", "slope of the spectrum of {a} in the inertial range"),
    "structure_slope": Row("1", "slope of the wind's structure function in the inertial range"),
    "inertial_range_start": Row("Hz", "lowest frequency of the fitted inertial range"),
    "inertial_range_stop": Row("Hz", "highest frequency of the fitted inertial range"),
    "kolmogorov_length": Row("m", "Kolmogorov length"),
    "kolmogorov_time": Row("s", "Kolmogorov time"),
    "kolmogorov_velocity": Row("m s-1", "Kolmogorov velocity"),
    # Parts of the second moments
    "multiresolution_var_{a}": Row("{a}2", "multiresolution spectrum of {a}"),
    "multiresolution_cov_{a}_{b}": Row("{a} {b}", "multiresolution cospectrum of {a} and {b}"),
    "quadrant_cov_{a}_{b}": Row("{a} {b}", "quadrant's part of the covariance of {a} and {b}"),
    "quadrant_time_{a}_{b}": Row("1", "share of the samples of {a} and {b} in the quadrant"),
    "subfilter_var_{a}": Row("{a}2", "subfilter variance of {a}"),
    "subfilter_cov_{a}_{b}": Row("{a} {b}", "subfilter covariance of {a} and {b}"),
    "subfilter_tke": Row("m2 s-2", "subfilter kinetic energy"),
    "sampled_var_{a}": Row("{a}2", "variance of {a} within the averaging time"),
    "sadek_var_{a}": Row("{a}2", "variance of {a} within the averaging time by Sadek's model"),
    "converted_var_{a}": Row("{a}2", "variance of {a} at another sampling duration"),
    "converted_tke": Row("m2 s-2", "turbulent kinetic energy at another sampling duration"),
    "anisotropy_ii": Row("1", "second invariant of the anisotropy tensor"),
    "anisotropy_iii": Row("1", "third invariant of the anisotropy tensor"),
    "anisotropy_xi": Row("1", "abscissa of the Lumley triangle"),
    "anisotropy_eta": Row("1", "ordinate of the Lumley triangle"),
    "barycentric_1c": Row("1", "weight of one-component turbulence"),
    "barycentric_2c": Row("1", "weight of axisymmetric two-component turbulence"),
    "barycentric_3c": Row("1", "weight of isotropic turbulence"),
    "barycentric_x": Row("1", "abscissa of the barycentric map"),
    "barycentric_y": Row("1", "ordinate of the barycentric map"),
    "composite_count": Row("1", "number of blocks in the class", dtype="int32"),
    # Similarity
    "phi_m": Row("1", "dimensionless wind shear"),
    "phi_h": Row("1", "dimensionless temperature gradient"),
    "psi_m": Row("1", "stability correction of the wind profile"),
    "psi_h": Row("1", "stability correction of the temperature profile"),
    "sigma_ratio": Row("1", "standard deviation of a wind component over the friction velocity"),
    "tke_ratio": Row("1", "turbulent kinetic energy over the squared friction velocity"),
    "c_mu": Row("1", "constant of the k-epsilon model that the TKE ratio implies"),
    "kaimal_spectrum": Row("1", "Kaimal's spectrum times frequency, in surface-layer scales"),
    "roughness_length": Row("m", "roughness length", "surface_roughness_length"),
    "profile_ustar": Row("m s-1", "friction velocity fitted to the wind profile"),
    "profile_roughness_length": Row(
        "m", "roughness length fitted to the wind profile", "surface_roughness_length"
    ),
    "convective_velocity": Row("m s-1", "convective velocity scale w*"),
    "convective_temp": Row("K", "convective temperature scale"),
    "convective_time": Row("s", "convective time scale"),
    "pi_group": Row("1", "dimensionless group"),
}

METHODS = {
    name: f"turbxr.analysis.{module}"
    for module, names in {
        "two_point": ("two_point", "cross_correlation", "coherence"),
        "autocorrelation": ("autocorrelation", "integral_scales"),
        "spectra": ("spectra",),
        "dissipation": ("structure_function", "dissipation"),
        "multiresolution": ("multiresolution",),
        "quadrants": ("quadrants",),
        "anisotropy": ("anisotropy",),
        "filtering": ("box_filter", "subfilter_stress"),
        "sampling_duration": ("sampling_duration", "convert_variance"),
        "composite": ("composite",),
    }.items()
    for name in names
}
