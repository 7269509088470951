"""Generates the message packages that have no wheel: tf2_msgs, and a made-up vendor's."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

PACKAGES = {
    "tf2_msgs": {"TFMessage": "geometry_msgs/TransformStamped[] transforms"},
    "acme_uwb_msgs": {
        "Reading": "uint16 anchor\nuint32 millimetres\nbool good",
        "Readings": "Reading[] readings",  # no header, like many real ones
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
find_package(geometry_msgs REQUIRED)
rosidl_generate_interfaces({name} {files} DEPENDENCIES geometry_msgs)

# The wheels' targets name include folders of the machine that built them.
get_directory_property(targets IMPORTED_TARGETS)
foreach(target ${{targets}})
  get_target_property(folders ${{target}} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(FILTER folders EXCLUDE REGEX "^/opt/python/")
    set_target_properties(${{target}} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${{folders}}")
  endif()
endforeach()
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
    (source / "msg").mkdir(parents=True)
    for message, fields in PACKAGES[name].items():
        (source / "msg" / f"{message}.msg").write_text(fields + "\n")
    files = " ".join(f"msg/{message}.msg" for message in PACKAGES[name])
    (source / "package.xml").write_text(MANIFEST.format(name=name))
    (source / "CMakeLists.txt").write_text(CMAKE.format(name=name, files=files))
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": prefix,
        "PYTHON_INSTALL_DIR": "python",
        "Python3_EXECUTABLE": sys.executable,
    }
    paths = {v: _prepended(v, sys.prefix) for v in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH")}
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
