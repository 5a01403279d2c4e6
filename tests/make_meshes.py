"""Writes tests/data/meshes with Gmsh and VTK themselves: pip install gmsh vtk.

Each file holds the rectangle [0, 2] × [0, 1], or the unit cube. In Gmsh's formats the side
x = 0 is named inlet, and together with the opposite side also ends.
"""

from pathlib import Path

import gmsh
import vtk

FOLDER = Path(__file__).parent / "data" / "meshes"
GMSH_OPTIONS = {
    "4.1.msh": {},
    "4.1-binary.msh": {"Binary": 1},
    "4.1-save-all-binary.msh": {"Binary": 1, "SaveAll": 1},
    "4.1-parametric-binary.msh": {"Binary": 1, "SaveParametric": 1},
    "4.1-second-order.msh": {"ElementOrder": 2},
    "4.1-quads.msh": {"RecombineAll": 1},
    "4.1-partitioned.msh": {"NbPartitions": 2},
    "4.0.msh": {"MshFileVersion": 4.0},
    "4.0-parametric.msh": {"MshFileVersion": 4.0, "SaveParametric": 1, "SaveAll": 1},
    "2.2.msh": {"MshFileVersion": 2.2},
    "2.2-binary.msh": {"MshFileVersion": 2.2, "Binary": 1},
    "2.2-parametric.msh": {"MshFileVersion": 2.2, "SaveParametric": 1},
    "1.0.msh": {"MshFileVersion": 1},
    "cube.msh": {},
    "gmsh.off": {},
    "gmsh-quads.off": {"RecombineAll": 1},
    "gmsh.vtk": {},
    "gmsh.stl": {},
    "gmsh.mesh": {},
}


def write_with_gmsh(name, options):
    gmsh.initialize(readConfigFiles=False)
    for key, value in {"MeshSizeMin": 0.5, "MeshSizeMax": 0.5, **options}.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.option.setNumber("General.Terminal", 0)
    model, dimension = gmsh.model, 3 if name == "cube.msh" else 2
    if dimension == 3:
        model.occ.addBox(0, 0, 0, 1, 1, 1)
    else:
        model.occ.addRectangle(0, 0, 0, 2, 1)
    model.occ.synchronize()
    ends = [1, 2] if dimension == 3 else [4, 2]
    model.addPhysicalGroup(dimension - 1, ends[:1], name="inlet")
    model.addPhysicalGroup(dimension - 1, ends, name="ends")
    model.addPhysicalGroup(dimension, [1], name="plate")
    model.mesh.generate(dimension)
    if "NbPartitions" in options:
        model.mesh.partition(options["NbPartitions"])
    gmsh.write(str(FOLDER / name))
    gmsh.finalize()


def write_with_vtk(name, writer, source, **options):
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetFileName(str(FOLDER / name))
    for key, value in options.items():
        getattr(writer, f"Set{key}")(value)
    writer.Write()


def filtered(source, step):
    step.SetInputConnection(source.GetOutputPort())
    return step


FOLDER.mkdir(exist_ok=True)
for name, options in GMSH_OPTIONS.items():
    write_with_gmsh(name, options)
plane = vtk.vtkPlaneSource()
plane.SetOrigin(0, 0, 0)
plane.SetPoint1(2, 0, 0)
plane.SetPoint2(0, 1, 0)
plane.SetResolution(4, 3)
triangles = filtered(plane, vtk.vtkTriangleFilter())
grid, strips = filtered(triangles, vtk.vtkAppendFilter()), filtered(triangles, vtk.vtkStripper())
write_with_vtk("polydata-binary.vtk", vtk.vtkPolyDataWriter(), plane, FileType=2)
write_with_vtk("polydata-4.2.vtk", vtk.vtkPolyDataWriter(), plane, FileVersion=42)
write_with_vtk(
    "polydata-4.2-binary.vtk", vtk.vtkPolyDataWriter(), triangles, FileVersion=42, FileType=2
)
write_with_vtk("strips.vtk", vtk.vtkPolyDataWriter(), strips)
write_with_vtk("normals.vtk", vtk.vtkUnstructuredGridWriter(), grid)
write_with_vtk("normals-binary.vtk", vtk.vtkUnstructuredGridWriter(), grid, FileType=2)
for name, options in {
    "zlib.vtu": {},
    "raw.vtu": {"EncodeAppendedData": 0},
    "lz4.vtu": {"CompressorType": 2},
    "lz4-raw.vtu": {"CompressorType": 2, "EncodeAppendedData": 0},
    "64-bit-headers.vtu": {"HeaderType": 64},
}.items():
    write_with_vtk(name, vtk.vtkXMLUnstructuredGridWriter(), grid, **options)
write_with_vtk("vtk.obj", vtk.vtkOBJWriter(), plane)
write_with_vtk("vtk.ply", vtk.vtkPLYWriter(), plane)
