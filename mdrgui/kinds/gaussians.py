"""A Gaussian for each pixel, as its mean and its deviation."""

from mdrgui.kinds.base import ValueKind, entry_map
from mdrgui_engine.fill.charts import GaussianChart

GAUSSIANS = ValueKind(
    "gaussian values",
    lambda value, unit: f"μ {value[0]:.4g}   σ {value[1]:.4g}",
    {"mu": entry_map("Mean μ", 0), "sigma": entry_map("Deviation σ", 1)},
    (entry_map("μ", 0), entry_map("σ", 1)),
    chart=GaussianChart,
    entries=("μ", "σ"),
)
