"""A differentiable full-wave solver for antenna arrays.

    jax.config.update("jax_enable_x64", True)
    array = Array(Dipole(length=1.0, radius=1e-3), linear_layout(7, spacing=1.0))
    currents = solve(array, 150e6).drive(taper("chebyshev", 7, sidelobe_db=-50))
    sidelobe_level(currents.gain(theta=90, phi=numpy.linspace(0, 180, 361)))

For gradients, build a `Solver` once and call it inside your loss. Units are SI, with angles in
degrees. The public names are those of `__all__`; whatever starts with an underscore is private.
"""

import lazy_loader as _lazy_loader

__version__ = "1.1.0"
# Names are imported on first use, so that the command line starts quickly.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
