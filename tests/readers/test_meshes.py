"""Meshes as Gmsh and VTK write them. make_meshes.py makes those in data/meshes."""

import base64

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import explorer
from explorer import InputError, read_mesh
from explorer.fem.domains import Box
from explorer.pipeline.synthetic.pairs import solve_steady
from explorer.readers.meshes import mesh_domain
from explorer.support.files import Upload
from tests.helpers.folders import DATA

FAULTS, MESHES = (DATA / name for name in ("faults", "meshes"))
REFUSED = {
    "1.0.msh": "format 1.*export it again as version 4",
    "2.2-parametric.msh": "Parametric nodes.*version 4",
    "strips.vtk": "triangle strips.*Triangulate",
    "overlap.msh": r"Cells overlap near \(0\.[3-6]\d*, 0\.[3-6]",
}
READ = sorted(each.name for each in MESHES.iterdir() if each.name not in REFUSED)


def area(domain):
    return domain.mesh(1).volumes.sum()


@pytest.mark.parametrize("name", ["save-all.msh", "parametric.msh", "polydata.vtk"])
def test_valid_files_are_not_called_damaged(name):
    domain = read_mesh(FAULTS / name)
    assert area(domain) == pytest.approx(1) and domain.sides == pytest.approx([1, 1])


@pytest.mark.parametrize("name", ["lz4.vtu", "lz4-raw.vtu"])
def test_lz4_is_read(name):
    assert read_mesh(MESHES / name).points.shape == (20, 2)


@pytest.mark.usefixtures("decoded_here")
@pytest.mark.parametrize("appended", [True, False])
@pytest.mark.parametrize("header_apart", [True, False])
def test_each_array_of_a_vtu_file_ends_at_its_own_padding(appended, header_apart):
    """Python's b64decode stopped there up to some releases of 3.14, and now reads on."""
    corners = [[0, 0, 0], [2, 0, 0], [2, 3, 0], [0, 3, 0], [1, 1, 0]]
    arrays = {
        'type="Float64" NumberOfComponents="3"': np.array(corners, "<f8"),
        'type="Int32" Name="connectivity"': np.array([0, 1, 4, 1, 2, 4, 2, 3, 4, 3, 0, 4], "<i4"),
        'type="Int32" Name="offsets"': np.array([3, 6, 9, 12], "<i4"),
        'type="UInt8" Name="types"': np.array([5, 5, 5, 5], "u1"),
    }
    tags, tail = [], ""
    for keys, values in arrays.items():
        parts = [values.nbytes.to_bytes(4, "little"), values.tobytes()]
        parts = parts if header_apart else [b"".join(parts)]
        text = b"".join(map(base64.b64encode, parts)).decode()
        rest = f'"appended" offset="{len(tail)}">' if appended else f'"binary">{text}'
        tags.append(f"<DataArray {keys} format={rest}</DataArray>")
        tail += text
    content = f"""<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian">
        <UnstructuredGrid><Piece NumberOfPoints="5" NumberOfCells="4">
        <Points>{tags[0]}</Points><Cells>{"".join(tags[1:])}</Cells></Piece></UnstructuredGrid>
        {f'<AppendedData encoding="base64">_{tail}</AppendedData>' * appended}</VTKFile>"""
    domain = read_mesh(Upload("plate.vtu", content.encode()))
    assert area(domain) == pytest.approx(6) and domain.sides == pytest.approx([2, 3])


def test_a_seam_is_no_boundary():
    domain = read_mesh(FAULTS / "seam.msh")
    problem, space = explorer.Problem(domain=domain, D=1, sigma=1, f1=10, f2=1), domain.mesh(1)
    u = space.interpolation(np.array([[0.5, 0.3]])) @ solve_steady(problem, space).states(0)
    assert u == pytest.approx(1.542, abs=2e-3)


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_gives_the_true_cause(name):
    with pytest.raises(InputError, match=f"{name}: .*{REFUSED[name]}"):
        read_mesh(MESHES / name if (MESHES / name).exists() else FAULTS / name)


def joined(*boxes):
    spaces = [Box(lower, upper).mesh(h) for lower, upper, h in boxes]
    starts = np.cumsum([0, *(each.size for each in spaces)])
    cells = [each.cells + start for each, start in zip(spaces, starts, strict=False)]
    return np.vstack([each.points for each in spaces]), np.vstack(cells)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_parts_are_joined_if_their_nodes_meet_and_refused_if_they_overlap(dimension):
    def part(start, stop, h=1 / 4):
        return (start, *[0] * (dimension - 1)), (stop, *[1] * (dimension - 1)), h

    domain = mesh_domain(*joined(part(0, 1), part(1 + 1e-7, 2)), mend=True)
    assert len(domain.points) == 9 * 5 ** (dimension - 1)
    for other in (part(0.9, 1.9), part(0, 1, 1 / 3)):
        with pytest.raises(InputError, match="overlap"):
            mesh_domain(*joined(part(0, 1), other), mend=True)
    assert area(mesh_domain(*joined(part(0, 1), part(1.01, 2.01)), mend=True)) == pytest.approx(2)


def test_a_fine_patch_a_fold_and_hanging_nodes_are_refused():
    square = (0, 0), (1, 1), 1 / 4
    with pytest.raises(InputError, match="overlap"):
        mesh_domain(*joined(square, ((0.3, 0.55), (0.31, 0.56), 1 / 20)), mend=True)
    points, cells = joined(square)
    points[12] += 0.4
    with pytest.raises(InputError, match="overlap"):
        mesh_domain(points, cells, mend=True)
    with pytest.raises(InputError, match="without sharing their nodes"):
        mesh_domain(*joined(square, ((1, 0), (2, 1), 1 / 3)), mend=True)


def test_the_limit_of_nodes_is_named(monkeypatch):
    monkeypatch.setattr("explorer.support.limits.MESH_NODES", 10)
    with pytest.raises(InputError, match="18 nodes, and the limit is 10"):
        read_mesh(MESHES / "4.1.msh")


@pytest.mark.usefixtures("decoded_here")
class TestInThisProcess:
    @pytest.mark.parametrize("name", [each for each in READ if "lz4" not in each])
    def test_each_format_gives_the_region_and_its_named_sides(self, name):
        domain = read_mesh(MESHES / name)
        assert area(domain) == pytest.approx(1 if name == "cube.msh" else 2) and domain.convex
        if name.endswith(".msh"):
            places = {key: set(each[:, 0].round(9)) for key, each in domain.tags.items()}
            assert places == {"inlet": {0}, "ends": {0, domain.upper[0]}}

    @pytest.mark.parametrize("binary", [False, True])
    @pytest.mark.parametrize("version", ["4.0", "4.1"])
    def test_gmsh_files_from_meshio_are_read(self, version, binary, tmp_path):
        space = Box.unit(2).mesh(1 / 3)
        mesh = meshio.Mesh(np.pad(space.points, ((0, 0), (0, 1))), [("triangle", space.cells)])
        meshio.gmsh.write(tmp_path / "a.msh", mesh, version, binary)
        assert area(read_mesh(tmp_path / "a.msh")) == pytest.approx(1)

    @pytest.mark.parametrize(
        "name", ["4.1.msh", "4.1-binary.msh", "4.0-parametric.msh", "gmsh.off", "polydata-4.2.vtk"]
    )
    @given(place=st.floats(0, 1), length=st.integers(0, 8), insert=st.sampled_from(b"0179-. \n"))
    def test_a_damaged_file_gives_a_domain_or_names_itself(self, name, place, length, insert):
        content = (MESHES / name).read_bytes()
        cut = int(place * len(content))
        try:
            domain = read_mesh(
                Upload(name, content[:cut] + bytes([insert]) + content[cut + length :])
            )
        except InputError as error:
            assert str(error).startswith(name)
        else:
            assert area(domain) > 0

    def test_a_coordinate_that_would_overflow_is_named(self):
        content = (MESHES / "4.1-binary.msh").read_bytes()
        with pytest.raises(InputError, match=r"^a\.msh: A node .* coordinate .*export it again"):
            read_mesh(Upload("a.msh", content[:1398] + b"9" + content[1398:]))
