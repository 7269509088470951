import pytest

from robust_filter_ros.localizer import Localizer
from robust_filter_ros.parameters.files import load_config
from robust_filter_ros.resources import share_folder

CONFIGS = share_folder() / "config"


@pytest.mark.parametrize("name", sorted(file.stem for file in CONFIGS.glob("*.yaml")))
def test_a_shipped_config_loads_by_name_and_builds_a_localizer(name):
    config = load_config(name)
    readers = {sensor for names in Localizer(config).topics.values() for sensor in names}
    assert readers == set(config.sensors)
