"""Douglas-Rachford for φ + ψ on a Hadamard manifold."""

from collections.abc import Callable, Iterator

from mdrgui_engine.arrays import Array, blockwise
from mdrgui_engine.manifolds import Manifold


def douglas_rachford(
    manifold: Manifold,
    t: Array,
    reflect_phi: Callable[[Array], Array],
    prox_psi: Callable[[Array], Array],
    lam: float,
) -> Iterator[tuple[Array, Array]]:
    """Iterate t ← γ(t, R_φ R_ψ t; λ), for the geodesic γ and the reflections R in the proxes.

    Yield prox_ψ(t), which tends to the minimiser, and t.
    """
    x = prox_psi(t)
    while True:
        s = reflect_phi(blockwise(manifold.reflect, x, t))
        t = blockwise(lambda a, b: manifold.geodesic(a, b, lam), t, s)
        x = prox_psi(t)
        yield x, t
