"""Diffusion tensors, which is what 3×3 tensors are taken for unless they are known to be of structure."""

from dataclasses import replace

import numpy as np

from mdrgui.kinds.tensors import tensors
from mdrgui_engine.fill.charts import TensorChart

DIFFUSION = replace(
    tensors(3), is_diffusion=True, additive_noise=True, chart=TensorChart, follows="fibres", tracts=np.asarray
)
