from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from navd.core.gps.framer import Framer, framed
from navd.core.gps.receiver import Fix, Receiver
from navd.core.gps.writer import gga, rmc
from navd.support.times import iso_time
from tools.bench.positions import positions_in, score_receiver, through_a_terminal

RMC = "GNRMC,123519.00,A,4807.038,N,01131.000,E,022.4,084.4,230324,,,A,V"
NOON = 1_804_000_000.0


def fixes_in(data, receiver=None):
    receiver = receiver or Receiver()
    return [cycle for cycle in receiver.feed(data) + receiver.finish() if cycle.fix]


bodies = st.from_regex(r"G[PNL][A-Z]{3},[0-9A-Z,.]{0,70}", fullmatch=True)
junk = st.binary(max_size=30).map(lambda data: data.replace(b"$", b"\xb5"))


@given(st.lists(st.tuples(junk, bodies), max_size=8), st.lists(st.integers(0, 900), max_size=12))
def test_sentences_are_found_whatever_surrounds_or_splits_them(parts, cuts):
    stream = b"".join(noise + framed(body).rstrip() for noise, body in parts)
    framer, cuts = Framer(Counter()), sorted(cuts)
    pieces = [stream[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    assert [body for piece in pieces for body, _ in framer.feed(piece)] == [
        body for _, body in parts
    ]


@given(
    st.lists(
        st.binary(max_size=400) | st.just(b"$GPRMC," + 300 * b"1") | bodies.map(framed), max_size=8
    )
)
def test_any_bytes_leave_the_buffer_bounded(pieces):
    receiver = Receiver()
    for piece in pieces:
        receiver.feed(piece)
        assert len(receiver._framer._held) < 300


@pytest.mark.parametrize(
    "line", [framed(RMC), f"${RMC}\n".encode(), b"NMEA," + framed(RMC).rstrip() + b",1700000\r"]
)
def test_a_fix_with_status_v_in_its_last_field(line):
    (cycle,) = fixes_in(line)
    assert cycle.fix[:4] == pytest.approx((48.1173, 11.516667, 11.5236, 84.4), abs=1e-4)
    assert iso_time(cycle.time) == "2024-03-23T12:35:19.000+00:00"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (framed(RMC).replace(b"4807", b"4808"), "wrong checksum"),
        (framed(RMC.replace(",A,4807", ",V,4807")), "void fix"),
        (framed(RMC.replace("4807.038", "")), "void fix"),
        (framed(RMC.replace("4807.038", "36000.0")), "impossible position"),
        (framed(RMC.replace("01131.000", "011x1.000")), "impossible position"),
        (framed(RMC.replace("123519", "253519")), "impossible time"),
        (f"${RMC[:33]}\r\n".encode(), "cut short"),
    ],
)
def test_a_bad_sentence_never_becomes_a_position(line, cause):
    receiver = Receiver()
    assert (
        fixes_in(b"$PUBX*1F\r\n" + line + framed("GPGGA,123520,,,,,0,00,,,M,,M,,"), receiver) == []
    )
    assert receiver.rejected[cause]


@pytest.mark.parametrize("hertz", [1, 5, 20])
def test_one_fix_for_each_cycle_as_soon_as_it_is_complete(hertz):
    receiver, counts = Receiver(), []
    for step in range(10):
        time, fix = NOON + step / hertz, Fix(50 + step * 1e-5, 8.0, 5.0, 0.0, None)
        counts += [len(receiver.feed(gga(time, fix, 8, 1.2))), len(receiver.feed(rmc(time, fix)))]
    assert counts == [0, 0, 1, 1] + [0, 1] * 8


def test_speed_and_course_are_derived_and_a_log_may_have_no_date():
    cycles = fixes_in(
        b"".join(
            gga(NOON + step, Fix(50 + step * 1e-4, 8.0, None, None, None)) for step in range(3)
        )
    )
    assert (cycles[-1].fix.speed, cycles[-1].fix.course, cycles[-1].time) == (
        pytest.approx(11.12, abs=0.01),
        0,
        None,
    )


def test_the_date_turns_at_midnight_with_no_sentence_to_say_so():
    midnight, fix = NOON // 86_400 * 86_400, Fix(50.0, 8.0, 0.0, None, None)
    assert [cycle.time for cycle in fixes_in(rmc(midnight - 1, fix) + gga(midnight, fix))] == [
        midnight - 1,
        midnight,
    ]


@pytest.mark.parametrize("is_live", [True, False])
def test_the_week_rollover_is_corrected_only_for_a_live_receiver(is_live):
    receiver, rolled = Receiver(), NOON - 1024 * 7 * 86_400
    if is_live:
        receiver.calendar.expect(0.0)  # a Pi that has booted into 1970
    assert fixes_in(rmc(rolled, Fix(50.0, 8.0, 0.0, None, None)), receiver)[0].time == (
        NOON if is_live else rolled
    )


def test_real_receivers_give_gpsds_fixes(data):
    theirs, found, invented = np.sum(
        [score_receiver(path.with_suffix(".log")) for path in data.glob("receivers/*.csv")], axis=0
    )
    assert found / theirs >= 0.995
    assert invented == 0


@pytest.mark.parametrize("number", [0, 25, 50])
def test_real_receivers_through_a_terminal(data, town_file, folder, number):
    log = sorted(data.glob("receivers/*.csv"))[number].with_suffix(".log")
    expected = [(one.lat, one.lon) for one in positions_in(log)]
    assert expected
    assert through_a_terminal(log, town_file, folder) == expected
