"""Vectors in flat or hyperbolic space, and Gaussians, which are a mean and a standard deviation."""

from mdrgui.kinds.base import Kind
from mdrgui.kinds.parts import Display, entry_map, rounded
from mdrgui_engine.arrays import Array
from mdrgui_engine.fill.charts import GaussianChart


class EuclideanVectors(Kind):
    key, manifolds = "euclidean", ("euclidean",)


class HyperbolicPoints(Kind):
    key, manifolds = "hyperbolic", ("hyperbolic",)


class Gaussians(Kind):
    key, manifolds, file_tag = "gaussian", ("gaussian",), "gaussian"
    chart = GaussianChart
    maps = {"mu": entry_map("Mean μ", 0), "sigma": entry_map("Deviation σ", 1)}
    histograms = entry_map("μ", 0), entry_map("σ", 1)
    display = Display(panes=("μ", "σ"))

    def describe(self, value: Array, unit: str) -> str:
        return f"μ {value[0]:.4g}   σ {value[1]:.4g}"

    def describe_error(self, error: float, unit: str) -> str:
        return f"{rounded(error)} σ"  # the Fisher metric measures errors in the pixel's own deviation
