import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from itertools import product
from pathlib import Path

import pytest
from mcap.writer import CompressionType, IndexType, Writer
from recorded_files import START, STEP, numbered_points, read, write_ros1, write_ros2

from robust_filter_ros import InputError
from robust_filter_ros.desk.recordings import formats, messages
from robust_filter_ros.desk.recordings.bag import Bag, Topic
from robust_filter_ros.desk.recordings.writer import write_bag

FORMATS = {
    "mcap": lambda path, events: write_ros2(path, events),
    "mcap, zstd chunks": lambda path, events: write_ros2(path, events, "MCAP", "STORAGE"),
    "sqlite3": lambda path, events: write_ros2(path, events, "SQLITE3"),
    "sqlite3, zstd file": lambda path, events: write_ros2(path, events, "SQLITE3", "FILE"),
    "sqlite3, zstd messages": lambda path, events: write_ros2(path, events, "SQLITE3", "MESSAGE"),
    "ros1": lambda path, events: write_ros1(path, events),
    "ros1, bz2": lambda path, events: write_ros1(path, events, "BZ2"),
    "ros1, lz4": lambda path, events: write_ros1(path, events, "LZ4"),
}


def numbers(path):
    return [message.point.x for message in read(path, "/point")]


def data_file(path):
    return path if path.is_file() else next(f for f in path.iterdir() if f.suffix != ".yaml")


def run_sql(path, *statements):
    with closing(sqlite3.connect(data_file(path))) as database, database:
        for statement in statements:
            database.execute(statement)


@pytest.mark.parametrize("form", FORMATS)
def test_reads_each_format_as_a_folder_and_as_a_bare_file(tmp_path, form, caplog):
    path = FORMATS[form](tmp_path / "bag", numbered_points(500))
    for source in (path, data_file(path)):
        with Bag(source) as bag:
            assert bag.topics == {"/point": Topic("geometry_msgs/msg/PointStamped", 500)}
            found = [(topic, m.point.x, time) for topic, m, time in bag.messages(["point"])]
        assert found == [("point", i, START + i * STEP) for i in range(500)]
    assert not caplog.records


@pytest.mark.parametrize("form", ["mcap", "sqlite3", "ros1"])
def test_messages_come_by_time_however_they_were_written(tmp_path, form):
    events = numbered_points(1000)
    assert numbers(FORMATS[form](tmp_path / "bag", events[1::2] + events[::2])) == list(range(1000))


def test_two_spellings_of_a_topic_each_get_its_messages(tmp_path):
    events = [("point", message, time) for _, message, time in numbered_points(2)]
    with Bag(write_ros1(tmp_path / "a.bag", events)) as bag:
        assert bag.count(["/point", "point"]) == 4
        assert [t for t, *_ in bag.messages(["/point", "point"])] == ["/point", "point"] * 2


@pytest.mark.parametrize("zeros", [0, 5000])
@pytest.mark.parametrize("form", ["mcap", "sqlite3", "ros1"])
def test_a_cut_off_bag_yields_what_lies_before_the_cut(tmp_path, form, zeros, caplog):
    file = data_file(FORMATS[form](tmp_path / "bag", numbered_points(3000)))
    (file.parent / "metadata.yaml").unlink(missing_ok=True)
    whole = file.read_bytes()
    for share in (0.31, 0.5, 0.77):
        file.write_bytes(whole[: int(share * len(whole))] + bytes(zeros))
        caplog.clear()
        found = read(tmp_path / "bag", "/point")
        assert len(found) > (share - 0.15) * 3000
        assert [(m.point.x, m.point.z) for m in found] == [(i, 2) for i in range(len(found))]
        assert [f"using the {len(found)} messages" in r.message for r in caplog.records] == [True]


@pytest.mark.parametrize("form", ["mcap, zstd chunks", "ros1, bz2", "ros1, lz4"])
def test_a_cut_off_compressed_bag_yields_its_first_part(tmp_path, form):
    file = data_file(FORMATS[form](tmp_path / "bag", numbered_points(16_000)))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    found = numbers(file)
    assert 4000 < len(found) < 16_000
    assert found == list(range(len(found)))


def test_the_open_chunk_of_a_ros1_recorder_is_read(tmp_path):
    """Until it closes them, a recorder leaves the index's position and the chunk's sizes at 0."""
    path = write_ros1(tmp_path / "a.bag.active", numbered_points(50))
    data = bytearray(path.read_bytes())
    index = data.index(b"index_pos=") + 10
    data[index : index + 8] = bytes(8)
    chunk = 4096 + 13 + (8 if data[4096 + 13] == 32 else 0)
    size = chunk + 4 + int.from_bytes(data[chunk : chunk + 4], "little")
    end = size + 4 + int.from_bytes(data[size : size + 4], "little")
    data[size : size + 4] = bytes(4)
    path.write_bytes(data[: end - 3])
    assert numbers(path) == list(range(49))


def test_rows_that_overflow_their_page_are_salvaged(tmp_path):
    events = [("/t", messages.table(i, "map", {"a": [i] * 300 * i}), i) for i in range(1, 20)]
    file = data_file(write_ros2(tmp_path / "bag", events, "SQLITE3"))
    file.write_bytes(file.read_bytes()[:-60_000])
    found = [set(message.data.view("<f8")) for message in read(file, "/t")]
    assert len(found) >= 15
    assert found == [{i} for i in range(1, len(found) + 1)]


def test_messages_left_in_the_write_ahead_log_are_read(tmp_path):
    file = data_file(write_ros2(tmp_path / "bag", numbered_points(5), "SQLITE3"))
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode=WAL")
        with database:
            database.execute("INSERT INTO messages SELECT id+5, 1, timestamp*2, data FROM messages")
        left = shutil.copytree(file.parent, tmp_path / "left", ignore=lambda *_: ["metadata.yaml"])
    before = {file: file.read_bytes() for file in left.iterdir()}
    assert numbers(left) == [0, 1, 2, 3, 4] * 2
    assert {file: file.read_bytes() for file in left.iterdir()} == before


def test_split_files_without_metadata_are_read_in_order(tmp_path, caplog):
    (tmp_path / "run").mkdir()
    for i, event in enumerate(numbered_points(11)):
        data_file(write_ros2(tmp_path / f"p{i}", [event])).rename(tmp_path / f"run/run_{i}.mcap")
    (tmp_path / "run/run_11.mcap").touch()
    (tmp_path / "run/metadata.yaml").touch()
    assert numbers(tmp_path / "run") == list(range(11))
    assert "cut off" in caplog.text


def write_mcap(path, count, qos="", chunk_size=500, **options):
    """With the format's own library, and in reverse order of time."""
    kind = "geometry_msgs/msg/PointStamped"
    with path.open("wb") as file:
        writer = Writer(file, chunk_size=chunk_size, **options)
        writer.start("ros2")
        text = messages.TYPES.generate_msgdef(kind, ros_version=2)[0]
        schema = writer.register_schema(kind, "ros2msg", text.encode())
        channel = writer.register_channel("/point", "cdr", schema, {"offered_qos_profiles": qos})
        writer.register_channel("/notes", "json", 0)
        writer.add_attachment(0, 0, "calibration", "text/plain", b"1 2 3")
        for _, message, time in reversed(numbered_points(count)):
            data = bytes(messages.TYPES.serialize_cdr(message, kind))
            writer.add_message(channel, time, data, time)
        writer.finish()
    return path


@pytest.mark.parametrize("compression", CompressionType)
@pytest.mark.parametrize("indexes", ["NONE", "CHUNK", "MESSAGE", "ALL"])
def test_an_mcap_is_whole_whatever_its_summary_leaves_out(tmp_path, compression, indexes, caplog):
    parts = ["use_chunking", "use_statistics", "use_summary_offsets"]
    parts += ["repeat_channels", "repeat_schemas"]
    for choices in product([True, False], repeat=len(parts)):
        options = dict(zip(parts, choices), compression=compression, index_types=IndexType[indexes])
        path = write_mcap(tmp_path / "a.mcap", 20, **options)
        with Bag(path) as bag:
            assert bag.count(["/point"]) == 20, options
        assert numbers(path) == list(range(20)), options
        with pytest.raises(InputError, match="'/notes' holds 'json' data"):
            read(path, "/notes")
    assert not caplog.records


@pytest.mark.parametrize(
    ("durability", "is_latched"), [(1, True), ("transient_local", True), (2, False)]
)
def test_an_mcap_keeps_its_latches(tmp_path, durability, is_latched):
    qos = f"- history: 1\n  depth: 1\n  durability: {durability}\n"
    with Bag(write_mcap(tmp_path / "a.mcap", 1, qos)) as bag:
        offers = bag.connections("/point")[0].ext.offered_qos_profiles
    assert [offer.durability.name for offer in offers] == ["TRANSIENT_LOCAL"] * is_latched


def test_a_changed_byte_in_a_closed_mcap_is_an_error(tmp_path):
    path = write_mcap(tmp_path / "a.mcap", 20, compression=CompressionType.NONE)
    path.write_bytes(path.read_bytes().replace(b"map", b"mop", 1))
    with pytest.raises(InputError, match="checksum is wrong"):
        numbers(path)


def test_a_database_may_lie_in_a_folder_of_any_name(tmp_path):
    path = write_ros2(tmp_path / "bag", numbered_points(3), "SQLITE3").rename(tmp_path / "5%20 #1?")
    with Bag(path) as bag:
        assert bag.is_whole and bag.count(["/point"]) == 3


def test_an_undefined_type_matters_only_on_a_topic_in_use(tmp_path, monkeypatch):
    events = [*numbered_points(2), ("/uwb", messages.new("std_msgs/Float64", 2.5), START)]
    path = write_ros2(tmp_path / "bag", events, "SQLITE3")
    run_sql(
        path, "DELETE FROM message_definitions", "UPDATE topics SET type='acme/msg/Tag' WHERE id=2"
    )
    assert numbers(path) == [0, 1]
    with pytest.raises(InputError, match="does not define acme/msg/Tag; source the workspace"):
        read(path, "/uwb")
    (folder := tmp_path / "install/share/acme/msg").mkdir(parents=True)
    (folder / "Tag.msg").write_text("Reading reading\n")
    (folder / "Reading.msg").write_text("float64 metres\n")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    assert read(path, "/uwb")[0].reading.metres == 2.5


def test_static_transforms_are_found_anywhere_in_the_bag(tmp_path):
    with write_bag(tmp_path / "bag") as bag:
        for time, child in enumerate(["imu", "gnss"]):
            bag.write(
                "/tf_static", messages.tf([messages.transform(0, "base", child, (1, 2, 3))]), time
            )
    with Bag(tmp_path / "bag") as bag:
        assert [transform.child_frame_id for transform in bag.static_transforms()] == [
            "imu",
            "gnss",
        ]


def test_all_missing_topics_are_refused_at_once_with_the_types_on_offer(tmp_path):
    with (
        Bag(write_ros2(tmp_path / "bag", numbered_points(1))) as bag,
        pytest.raises(InputError) as error,
    ):
        bag.messages(["/piont", "point", "/gnss/fix"])
    assert str(error.value).endswith(
        "unknown topic '/piont'; did you mean '/point'? unknown topic '/gnss/fix'. "
        "Choices: /point (geometry_msgs/PointStamped)"
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "does not exist"),
        (b"", "no message in it can be read"),
        (b"hello, this is no bag", "is not a bag"),
        (b"\x89MCAP0\r\n" + b"\xff" * 99, "no message in it can be read"),
        (b"#ROSBAG V2.0\n" + b"\xff" * 99, "no message in it can be read"),
        (b"SQLite format 3\0" + b"\x0d" * 9999, "no message in it can be read"),
        (b"\x28\xb5\x2f\xfd" + b"\xff" * 99, "is damaged"),
    ],
    ids=range(7),
)
def test_what_is_no_bag_gets_one_line(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "bag").write_bytes(content)
    with pytest.raises(InputError, match=cause) as error:
        Bag(tmp_path / "bag")
    assert "\n" not in str(error.value)


def test_a_folder_without_its_data_is_refused(tmp_path):
    data_file(write_ros2(tmp_path / "drive", numbered_points(1))).unlink()
    with pytest.raises(InputError, match=r"drive\.mcap is missing"):
        Bag(tmp_path / "drive")
    with pytest.raises(InputError, match="bags inside it: drive"):
        Bag(tmp_path)


def test_a_damaged_message_in_a_whole_bag_is_an_error(tmp_path):
    path = write_ros2(tmp_path / "bag", numbered_points(3), "SQLITE3")
    run_sql(path, "UPDATE messages SET data = x'0001000001' WHERE id = 2")
    with pytest.raises(InputError, match=r"'/point' at 1700000000\.010 s is not a geometry_msgs"):
        numbers(path)


@pytest.mark.parametrize("form", ["ros1", "mcap"])
def test_memory_does_not_grow_with_a_bag(tmp_path, form):
    def peak(count):
        if form == "ros1":
            path = write_ros1(tmp_path / f"{count}.bag", numbered_points(count))
        else:
            path = write_mcap(tmp_path / f"{count}.mcap", count, chunk_size=20_000)
        tracemalloc.start()
        with Bag(path) as bag:
            assert sum(1 for _ in bag.serialized(["/point"])) == count
        _, size = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return size

    assert peak(10_000) - peak(1000) < 8 * 9000  # less than a pointer for each message


def test_an_interrupted_writer_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), write_bag(tmp_path / "bag") as bag:
        bag.write(*numbered_points(1)[0])
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "topic", "count"),
    [
        ("bags/tiers", "/uwb/tof/n_2/n_5/distance", 252),
        ("bags/husky.bag", "/fix", 989),
        ("isas/ISAS-Walk1.bag", "/rtls_flares", 970),
    ],
)
def test_real_bags_read_as_rosbags_reads_them_and_survive_a_cut(
    shared, tmp_path, name, topic, count
):
    from rosbags.highlevel import AnyReader

    path = shared / "data" / name
    with Bag(path) as bag, AnyReader([path], default_typestore=messages.TYPES) as reader:
        theirs = reader.messages([c for c in reader.connections if c.topic == topic])
        whole = [raw[1:] for raw in bag.serialized([topic])]
        assert whole == [raw[1:] for raw in theirs]
    assert len(read(path, topic)) == count
    data = data_file(path).read_bytes()
    (tmp_path / "cut").write_bytes(data[: len(data) * 6 // 10])
    with Bag(tmp_path / "cut") as bag:
        part = [raw[1:] for raw in bag.serialized([topic])]
    assert len(part) > 0.4 * count
    assert part == whole[: len(part)]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_temporary_folder_is_not_taken_for_damage(tmp_path, monkeypatch):
    bag = FORMATS["sqlite3, zstd file"](tmp_path / "bag", numbered_points(10))
    monkeypatch.setattr(formats, "_scratch", lambda _: Path("/dev/full"))
    with pytest.raises(InputError, match=r"cannot unpack .* No space left on device; set TMPDIR"):
        Bag(bag)
