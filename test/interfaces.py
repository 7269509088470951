"""Generates the interfaces that have no wheel, and a made-up vendor's."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

PACKAGES = {  # each after those that it needs; `---` makes a service
    "tf2_msgs": {"TFMessage": "geometry_msgs/TransformStamped[] transforms"},
    "bond": {
        "Status": "std_msgs/Header header\nstring id\nstring instance_id\nbool active\n"
        "float32 heartbeat_timeout\nfloat32 heartbeat_period"
    },
    "acme_uwb_msgs": {
        "Reading": "uint16 anchor\nuint32 millimetres\nbool good",
        "Readings": "Reading[] readings",  # no header, like many real ones
    },
    "geographic_msgs": {
        "GeoPoint": "float64 latitude\nfloat64 longitude\nfloat64 altitude",
        "GeoPose": "GeoPoint position\ngeometry_msgs/Quaternion orientation",
    },
    "robot_localization": {
        "FromLL": "geographic_msgs/GeoPoint ll_point\n---\ngeometry_msgs/Point map_point",
        "FromLLArray": (
            "geographic_msgs/GeoPoint[] ll_points\n---\ngeometry_msgs/Point[] map_points"
        ),
        "ToLL": "geometry_msgs/Point map_point\n---\ngeographic_msgs/GeoPoint ll_point",
        "SetDatum": "geographic_msgs/GeoPose geo_pose\n---",
        "SetPose": "geometry_msgs/PoseWithCovarianceStamped pose\n---",
    },
}

MANIFEST = """<package format="3">
  <name>{name}</name><version>0.0.0</version><description>For tests</description>
  <maintainer email="tests@example.invalid">tests</maintainer><license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""

CMAKE = """cmake_minimum_required(VERSION 3.21)
project({name})
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(package {needs})
  find_package(${{package}} REQUIRED)
endforeach()
rosidl_generate_interfaces({name} {files} DEPENDENCIES {needs})

# The wheels' targets name include folders of the machine that built them.
get_directory_property(targets IMPORTED_TARGETS)
foreach(target ${{targets}})
  get_target_property(folders ${{target}} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(FILTER folders EXCLUDE REGEX "^/opt/python/")
    set_target_properties(${{target}} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${{folders}}")
  endif()
endforeach()
ament_export_dependencies({needs})
ament_package()
"""


def generate(cache: Path) -> Path:
    """Builds the packages, once for all workers and runs. Returns the prefix that holds them."""
    if not (shutil.which("cmake") and shutil.which("c++") and find_spec("ament_package")):
        pytest.skip("generating message types needs CMake, a C++ compiler and the dev extra")
    recipe = Path(__file__).read_text() + sys.prefix + sys.version
    root = cache / hashlib.sha256(recipe.encode()).hexdigest()[:12]
    root.mkdir(exist_ok=True)
    with (root / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (root / "done").exists():
            for name in PACKAGES:
                if not find_spec(name):  # a ROS installation has its own tf2_msgs
                    _build(name, root / name, root / "install")
            (root / "done").touch()
    return root / "install"


def environment(prefix: Path) -> dict[str, str]:
    """The variables with which a new process finds the generated packages."""
    folders = {"PYTHONPATH": prefix / "python", "LD_LIBRARY_PATH": prefix / "lib"}
    return {name: _prepended(name, folder) for name, folder in folders.items()}


def _prepended(variable, folder):
    return os.pathsep.join(filter(None, [str(folder), os.environ.get(variable)]))


def _build(name, source, prefix):
    shutil.rmtree(source, ignore_errors=True)
    files, needs = [], {"geometry_msgs"}
    for interface, fields in PACKAGES[name].items():
        kind = "srv" if "---" in fields else "msg"
        (source / kind).mkdir(parents=True, exist_ok=True)
        files.append(f"{kind}/{interface}.{kind}")
        (source / files[-1]).write_text(fields + "\n")
        needs.update(re.findall(r"(\w+)/", fields))
    (source / "package.xml").write_text(MANIFEST.format(name=name))
    recipe = CMAKE.format(name=name, files=" ".join(files), needs=" ".join(sorted(needs)))
    (source / "CMakeLists.txt").write_text(recipe)
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": prefix,
        "CMAKE_INSTALL_RPATH": prefix / "lib",  # so that the libraries load in any order
        "PYTHON_INSTALL_DIR": "python",
        "Python3_EXECUTABLE": sys.executable,
    }
    prefixes = f"{prefix}{os.pathsep}{sys.prefix}"
    paths = {v: _prepended(v, prefixes) for v in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH")}
    for arguments in (
        ["-B", "build", *(f"-D{option}={value}" for option, value in options.items())],
        ["--build", "build", "--parallel", "2", "--target", "install"],
    ):
        done = subprocess.run(
            ["cmake", *arguments],
            cwd=source,
            env=os.environ | paths,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"building {name} failed:\n{done.stdout}\n{done.stderr}"
