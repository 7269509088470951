import numpy as np
import pytest

from robust_filter_ros import InputError
from robust_filter_ros.desk.recordings.tables import TIME_NAMES, Table
from robust_filter_ros.desk.recordings.units import ANGLE, LENGTH

ROWS = "".join(f"1700000000.{i}25,Süd,-{i}.75\n" for i in range(1, 6))
HEADER = "time,anchor,range\n"
CLEAN = HEADER + ROWS
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces and decimal commas": CLEAN.replace(",", "   ").replace(".", ","),
    "padding": CLEAN.replace(",", " , "),
    "quoted decimal commas": '"'
    + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "letter case": HEADER.upper() + ROWS,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Log of 3 May, robot 2\n\n" + CLEAN,
    "title from a spreadsheet": "Run,7,\n,,\n" + CLEAN,
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "commented header": "# " + CLEAN,
    "row of units": HEADER + "s,,m\n" + ROWS,
    "units twice": "time,anchor,range（m）\n(s),(-),(m)\n" + ROWS,
    "accents apart": CLEAN.replace("ü", "u\u0308"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "header again": CLEAN.replace("1700000000.325", HEADER + "1700000000.325"),
    "no-break spaces": CLEAN.replace(",", "\u00a0"),
    "a terminal's colours": CLEAN.replace("Süd", "\x1b[1;32mSüd\x1b[0m"),
    "a total row": CLEAN + "Total,,-18.75\n",
    "typeset minus": CLEAN.replace("-", "−"),
    "cut between cells": CLEAN + "1700000000.625,S",
    "cut inside the last number": CLEAN + "1700000000.625,Süd,-6.7",
    "zeros after a power loss": CLEAN + "17000" + "\0" * 300,
}


def table(tmp_path, content):
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Table(path)


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_values(tmp_path, way, caplog):
    log = table(tmp_path, SAVED[way])
    stamps = log.stamps(log.require(*TIME_NAMES))
    assert (stamps - 1_700_000_000 * 10**9).tolist() == [
        i * 10**8 + 25 * 10**6 for i in range(1, 6)
    ]
    assert log.texts(log.require("anchor")) == ["Süd"] * 5
    assert log.measure(log.require("range"), LENGTH).tolist() == [-i - 0.75 for i in range(1, 6)]
    assert ("line 7: the last line is cut off" in caplog.text) == way.startswith(("cut", "zeros"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-3.75", "3.7x"), "line 4: '3.7x' in column 'range' is not a number"),
        (CLEAN.replace("-3.75", "3_7"), "line 4: '3_7' in column 'range' is not a number"),
        (CLEAN.replace("-3.75", '"1,375"'), "line 4: '1,375' in column 'range' may be a fraction"),
        (CLEAN.replace(",-3.75", ""), "line 4: 2 cells where 3 are expected"),
        (CLEAN.replace(".", ","), "line 2: 5 cells where 3 are expected"),
        (CLEAN.replace("1700000000.225", ""), "line 3: '' in column 'time' is not a time"),
        ("t,x,y\n,0.5,0.5\n2,0.5,0.5\n", "line 2: '' in column 't' is not a time"),
        (CLEAN.replace("1700000000.225", "-1"), "line 3: the time -1 is negative"),
        (CLEAN.replace("-3.75", '"3.75'), "line 4: a quotation mark is not closed"),
        (CLEAN.encode("cp1252"), "line 2: 'S.d' is not Unicode"),
        ("1x,A,0.5\n2,A,0.5\n3,A,0.5\n", "line 1: '1x' in column 1 is not a time"),
        (HEADER + "31/05/2024 14:00,A,1\n", "line 2: .* is not a time like 2024-05-31T"),
        (HEADER + "1.7E+15,A,1\n" * 30, "line 2: times like 1.7E.15 have lost their digits"),
        (HEADER, "holds no rows of numbers"),
        (b"", "holds no rows of numbers"),
        (b"PK\x03\x04\x14\0\0\0\x08\0" + bytes(range(256)), "compressed with zip"),
    ],
    ids=range(16),
)
def test_what_cannot_be_read_names_the_file_the_line_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        log = table(tmp_path, content)
        log.stamps(0), log.texts(1), log.numbers(2)


@pytest.mark.parametrize(
    ("name", "cell", "stamp"),
    [
        ("t", "1717164000.123456789", 1717164000123456789),
        ("t", "1717164000123", 1717164000123000000),
        ("t", "1717164000123456", 1717164000123456000),
        ("t", "1717164000123456789", 1717164000123456789),
        ("t", "1.7171640001234e+18", 1717164000123400000),
        ("t", "12.5", 12_500_000_000),
        ("t_ms", "12.5", 12_500_000),
        ("Time (µs)", "12", 12_000),
        ("t", "2024-05-31T14:00:00.5Z", 1717164000500000000),
        ("t", "2024-05-31 16:00:00+02:00", 1717164000000000000),
    ],
)
def test_stamps_are_exact_in_any_unit(tmp_path, name, cell, stamp):
    assert table(tmp_path, f"{name},x\n{cell},1\n").stamps(0).tolist() == [stamp]


def test_units_come_from_the_names(tmp_path):
    log = table(tmp_path, "t,Range_mm,Yaw [°],Height (yd),gap\n1,1500,90,3,\n2,1500,90,3,NaN\n")
    assert log.measure(log.require("range"), LENGTH)[0] == 1.5
    assert log.measure(log.require("yaw"), ANGLE)[0] == pytest.approx(np.pi / 2)
    assert np.isnan(log.numbers(4)).all()
    with pytest.raises(InputError, match="unknown unit 'yd'"):
        log.measure(log.require("height"), LENGTH)


def test_a_header_may_hold_numbers_and_may_be_missing(tmp_path):
    assert table(tmp_path, "time,7475,9524\n0.1,2,3\n0.2,2,3\n").names == ["time", "7475", "9524"]
    bare = table(tmp_path, "My flight\n0.1 2 3\n0.2 2 3\n")
    assert (bare.names, list(bare.lines)) == ([], [2, 3])
    with pytest.raises(InputError, match="no header row"):
        bare.require("x")


def test_a_name_that_is_there_twice_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="more than one column is called 'x'"):
        table(tmp_path, "t,x,X\n1,2,3\n").find("x")


def test_a_first_row_with_gaps_is_not_taken_for_a_title(tmp_path):
    assert table(tmp_path, "id,x,y,z\nA,,0,2\nB,1,0,2\nC,1,1,2\nD,0,1,2\n").lines[0] == 2


def test_a_bad_fraction_of_a_second_is_not_passed_over(tmp_path):
    log = table(tmp_path, "sec,nanosec,x\n1,5,0.5\n1,,0.5\n2,5,0.5\n")
    with pytest.raises(InputError, match="line 3: '' in column 'nanosec' is not a time"):
        log.stamps(0)


@pytest.mark.parametrize("rows", ["0,0\n0.5,500\n1.0,1000\n", "1,1000\n2,2000\n3,3000\n"])
def test_the_same_time_in_two_units_is_not_added_up(tmp_path, rows):
    log = table(tmp_path, "time_s,time_ms\n" + rows)
    assert log.stamps(0).tolist() == log.stamps(1).tolist()
