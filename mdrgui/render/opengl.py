"""Drawing with VTK, off screen. The window shows the pixels, so it needs no native OpenGL surface."""

from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkPoints, vtkUnsignedCharArray
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkImageData, vtkPolyData
from vtkmodules.vtkRenderingCore import vtkActor, vtkRenderer, vtkRenderWindow, vtkTexture
from vtkmodules.vtkRenderingOpenGL2 import vtkOpenGLPolyDataMapper

from engine.arrays import Array
from mdrgui.assets import RESOURCES
from mdrgui.render.impostors import CORNERS, QUADS, at_corners
from mdrgui.render.sheet import Sheet

_SIZE_STEP = 128  # panes of nearly one size share a frame buffer


def _shader(name: str) -> str:
    return (RESOURCES / "shaders" / name).read_text("utf-8")


class _Layer:
    """Quadrilaterals with one fragment shader. VTK gets its own copy of every array."""

    def __init__(self, renderer: Any, fragment: str, attributes: dict[str, Array]) -> None:
        self._mesh, self._count = vtkPolyData(), -1
        self._mesh.SetPoints(vtkPoints())
        mapper = vtkOpenGLPolyDataMapper()
        mapper.SetInputData(self._mesh)
        mapper.SetVBOShiftScaleMethod(0)
        mapper.ScalarVisibilityOff()
        declarations, copies = "", ""
        for name, values in attributes.items():
            mapper.MapDataArrayToVertexAttribute(f"{name}In", name, 0, -1)
            declarations += f"in vec{values.shape[-1]} {name}In; out vec{values.shape[-1]} {name};\n"
            copies += f"{name} = {name}In;\n"
        self.actor = vtkActor()
        self.actor.SetMapper(mapper)
        self.actor.ForceOpaqueOn()
        self.actor.GetProperty().LightingOff()
        shaders = self.actor.GetShaderProperty()
        shaders.SetVertexShaderCode(
            _shader("quad.vert").replace("//ATTRIBUTES", declarations).replace("//COPIES", copies)
        )
        shaders.SetFragmentShaderCode(fragment)
        renderer.AddActor(self.actor)

    def show(self, corners: Array, attributes: dict[str, Array]) -> None:
        """Arrays are `(corner, n, components)`. Later quadrilaterals cover earlier ones."""
        count = corners.shape[1]
        positions = np.zeros((4, count, 3), np.float32)
        positions[..., :2] = corners
        self._mesh.GetPoints().SetData(numpy_to_vtk(positions.reshape(-1, 3), deep=True))
        for name, values in attributes.items():
            array = numpy_to_vtk(np.ascontiguousarray(values, np.float32).reshape(4 * count, -1), deep=True)
            array.SetName(name)
            self._mesh.GetPointData().AddArray(array)
        if count != self._count:
            triangles = np.arange(count)[:, None] + count * np.array([0, 1, 2, 0, 2, 3])
            cells, self._count = vtkCellArray(), count
            cells.SetData(
                *(
                    numpy_to_vtk(a.astype(np.int32), deep=True)
                    for a in (np.arange(0, 6 * count + 1, 3), triangles.ravel())
                )
            )
            self._mesh.SetPolys(cells)
        self._mesh.Modified()
        self.actor.VisibilityOn()


class OpenGLCanvas:
    def __init__(self) -> None:
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)  # it reports each backend that it passes over
        self._window, self._renderer = vtkRenderWindow(), vtkRenderer()
        self._window.SetOffScreenRendering(True)
        self._window.SetMultiSamples(0)
        self._window.SwapBuffersOff()
        self._window.AddRenderer(self._renderer)
        self._renderer.GetCullers().RemoveAllItems()  # the shaders ignore the camera
        self._layers: dict[str, _Layer] = {}
        self._texture = vtkTexture()
        self._texture.SetColorModeToDirectScalars()
        self._backdrop = _Layer(self._renderer, _shader("backdrop.frag"), {"place": CORNERS})
        self._backdrop.actor.GetProperty().SetTexture("cells", self._texture)
        self._backdrop.actor.VisibilityOff()
        self._window.Render()  # making the context is slow, so not while someone waits for a picture

    def _show_backdrop(self, sheet: Sheet, backdrop: Array, size: Array) -> None:
        image = vtkImageData()
        image.SetDimensions(*backdrop.shape[:2], 1)
        image.GetPointData().SetScalars(numpy_to_vtk(backdrop.swapaxes(0, 1).reshape(-1, 3), deep=True))
        self._texture.SetInputData(image)
        place = (CORNERS[:, None] + 1) / 2
        self._backdrop.show(
            2 * sheet.viewport.to_pixels(place * backdrop.shape[:2] - 0.5) / size - 1, {"place": place}
        )

    def draw(self, sheet: Sheet) -> Array:
        """`(height, width, 3)` bytes, the bottom row first."""
        size = -(-np.array([sheet.width, sheet.height]) // _SIZE_STEP) * _SIZE_STEP
        self._window.SetSize(*size.tolist())
        self._renderer.SetBackground(*(np.array(sheet.paper) / 255))
        for layer in (self._backdrop, *self._layers.values()):
            layer.actor.VisibilityOff()
        if sheet.backdrop is not None:
            self._show_backdrop(sheet, sheet.backdrop, size)
        if (glyphs := sheet.glyphs) is not None and len(glyphs.colours):
            quads = QUADS[glyphs.kind](glyphs)
            tints = np.broadcast_to(glyphs.colours / np.float32(255), (4, *glyphs.colours.shape))
            attributes = quads.attributes | {"tint": tints}
            if glyphs.kind not in self._layers:
                fragment = _shader("shading.glsl") + _shader(f"{glyphs.kind}.frag")
                self._layers[glyphs.kind] = _Layer(self._renderer, fragment, attributes)
            to_clip = 2 / size[:, None]
            centres = (glyphs.centres[:2] * to_clip - 1).T.astype(np.float32)
            self._layers[glyphs.kind].show(
                centres + at_corners(quads.along * to_clip, quads.across * to_clip), attributes
            )
        self._window.Render()
        pixels = vtkUnsignedCharArray()
        self._window.GetPixelData(0, 0, sheet.width - 1, sheet.height - 1, 0, pixels, 0)
        return np.array(vtk_to_numpy(pixels)).reshape(sheet.height, sheet.width, 3)

    def close(self) -> None:
        self._window.Finalize()
