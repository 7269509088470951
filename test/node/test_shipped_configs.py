import pytest

from robust_filter_ros.localizer import Localizer
from robust_filter_ros.parameters.files import load_config
from robust_filter_ros.support.resources import share_folder

FILES = sorted((share_folder() / "config").glob("*.yaml"))


@pytest.mark.parametrize("name", [file.stem for file in FILES])
def test_a_shipped_config_loads_by_name_and_builds_a_localizer(name):
    config = load_config(name)
    readers = {sensor for names in Localizer(config).topics.values() for sensor in names}
    assert readers == set(config.sensors)


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_ros_reads_a_shipped_config_as_the_offline_tools_do(file, request):
    rclpy = pytest.importorskip("rclpy")
    from robust_filter_ros.node.parameters import declare_config

    context = rclpy.Context()
    context.init(args=["--ros-args", "--params-file", str(file)])
    request.addfinalizer(context.try_shutdown)
    node = rclpy.create_node(
        "reader", context=context, automatically_declare_parameters_from_overrides=True
    )
    request.addfinalizer(node.destroy_node)
    assert list(declare_config(node).described()) == list(load_config(file).described())
