"""Rows of the two-dimensional models."""

from turbxr.schema import Row

ROWS = {
    "z": Row("m", "height above the model's datum", extra={"positive": "up"}),
    "surface_height": Row("m", "height of the ground or roof above the model's datum"),
    "converged": Row(
        None,
        "whether the model reached a steady state",
        "status_flag",
        "int8",
        values=("not_converged", "converged"),
    ),
    "stream_function": Row("m2 s-1", "volume flux per unit span between the surface and here"),
    "vorticity": Row("s-1", "vorticity dw/dx - du/dz"),
    "surface_stress": Row("m2 s-2", "kinematic shear stress on the surface, positive downstream"),
    "kinematic_pressure": Row("m2 s-2", "departure from hydrostatic pressure, over density"),
    "density": Row("kg m-3", "potential density of the air"),
    "reattachment_length": Row("m", "distance from the block's rear face to reattachment"),
    "upstream_separation_length": Row("m", "distance from separation to the block's front face"),
    "bubble_height": Row("m", "greatest height of the recirculation"),
    "wake_height": Row("m", "greatest height of slowed wind over the recirculation"),
    "velocity_deficit": Row("1", "largest deficit of wind over the inflow at the block's height"),
    "deficit_decay_exponent": Row("1", "exponent of the decay of the velocity deficit"),
    "mixing_layer_height": Row("m", "height at which the wind is half that at the top"),
    "mixing_layer_sigma": Row("1", "spreading parameter of the mixing layer's error function"),
    "mixing_layer_misfit": Row("1", "root mean square misfit of the mixing layer's error function"),
}
