"""What the converters write, as seen by readers that share no code with the writer."""

import dataclasses

import numpy as np
import pytest
from recorded_files import api_flight, convert, nclt_day, read

from robust_filter_ros.desk.recordings.bag import Bag


@pytest.fixture(scope="module", params=["nclt", "api", "csv"])
def converted(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    source, options = folder / "source", []
    if request.param == "nclt":
        nclt_day(source, seconds=2)
    elif request.param == "api":
        api_flight(source)
        options = ["--outliers", "bernoulli", "--rows", ":30"]
    else:
        source.write_text("t,lat,lon,anchor,range\n1,48,11,Süd,2.5\n2,48,11.1,B,3.5\n")
        options = ["--truth", source]
    assert convert(request.param, source, folder / "bag", *options) == 0
    return folder / "bag"


def assert_same(ours, theirs):
    if dataclasses.is_dataclass(ours):
        for field in dataclasses.fields(ours):
            if field.name.islower() and not field.name.startswith("_"):
                assert_same(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, list):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(ours, ord(theirs) if isinstance(theirs, bytes) else theirs)


def test_the_mcap_library_reads_the_same(converted):
    decoder = pytest.importorskip("mcap_ros2.decoder", reason="needs mcap-ros2-support")
    from mcap.reader import make_reader

    with Bag(converted) as bag, (converted / "bag.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[decoder.DecoderFactory()])
        for topic in bag.topics:
            theirs = [found.decoded_message for found in reader.iter_decoded_messages([topic])]
            assert theirs
            assert_same(read(converted, topic), theirs)


def test_rclpy_reads_the_same(converted):
    serialization = pytest.importorskip("rclpy.serialization", reason="needs rclpy")
    from robust_filter_ros.node.discovery import import_type

    with Bag(converted) as bag:
        for topic in bag.topics.keys() - {"/tf_static"}:  # the player's test covers that one
            kind = import_type(bag.topic(topic).type)
            if kind.__name__ == "Range" and not hasattr(kind, "variance"):
                continue  # Humble's
            raws = bag.serialized([topic])
            theirs = [serialization.deserialize_message(data, kind) for *_, data in raws]
            assert theirs
            assert_same(read(converted, topic), theirs)
