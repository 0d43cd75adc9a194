"""Tests of a program that knows nothing of desync-hil: `pytest examples --testbed virtual`."""

from desync_hil import Cell, assert_within_model

FIRE, MIX, PING, PONG = 9, 10, 33, 34
CELL = Cell("desync", nodes=8, alpha=0.75, threshold=0.02)  # what it is compiled to do
SOAK = 1400  # seconds; the iMote2's timer wraps after 1322


def test_it_answers_a_ping(rack, image):
    a, b = rack.flash(image, nodes=2)
    rack.wait(1)
    a.send(PING, b"ping")
    assert a.expect(PONG, within=2).payload == b"pong"
    frames = rack.listen(5)
    assert {frame.source for frame in frames} == {a.id, b.id}


def test_it_says_who_it_is_after_a_reset(rack, image):
    (node,) = rack.flash(image, nodes=1)
    node.reset()
    node.expect_text(f"node {node.id} is up", within=5)


def test_it_converges(rack, image):
    rack.flash(image, nodes=8)
    assert_within_model(rack.observe(CELL, fire_type=FIRE, mix=lambda: rack.broadcast(MIX)))


def test_it_keeps_the_rule_when_its_timer_wraps(rack, image):
    rack.flash(image, nodes=8)
    result = rack.observe(CELL, fire_type=FIRE, mix=lambda: rack.broadcast(MIX), soak=SOAK)
    assert_within_model(result)


def test_it_converges_when_it_is_restarted(rack, image):
    rack.flash(image, nodes=8)
    assert_within_model(rack.observe(CELL, fire_type=FIRE, mix="restart"))


def test_it_converges_when_it_mixes_itself(rack, build):
    rack.flash(build(MIX_EVERY=40), nodes=8)
    assert_within_model(rack.observe(CELL, fire_type=FIRE, mix_type=MIX))


def test_it_converges_with_the_header_of_tinyos_1(rack, build):
    def fire(frame):
        # That header has the type at 7 and no source. The program puts its id in the payload.
        if len(frame) == 11 and frame[7] == FIRE:
            return int.from_bytes(frame[9:], "little")
        return None

    rack.flash(build(TINYOS_1_HEADER=1), nodes=8)
    assert_within_model(rack.observe(CELL, fire=fire, mix=lambda: rack.broadcast(MIX)))
