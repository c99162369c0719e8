"""A script that exits with 0 if VTK can use OpenGL. It runs apart, since VTK may crash where it cannot."""

import sys


def opengl_works() -> bool:
    import vtkmodules.vtkRenderingOpenGL2  # noqa: F401 - registers the window classes
    from vtkmodules.vtkCommonCore import vtkUnsignedCharArray
    from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow

    window, renderer, pixel = vtkRenderWindow(), vtkRenderer(), vtkUnsignedCharArray()
    window.SetOffScreenRendering(True)
    window.SetMultiSamples(0)
    window.SetSize(8, 8)
    renderer.SetBackground(1, 0, 1)
    window.AddRenderer(renderer)
    window.Render()
    window.GetPixelData(0, 0, 0, 0, 1, pixel, 0)
    return bool(window.SupportsOpenGL()) and pixel.GetTuple3(0) == (255, 0, 255)


if __name__ == "__main__":
    sys.exit(0 if opengl_works() else 1)
