"""Tests of a program that knows nothing of desync-hil: `pytest examples --testbed virtual`."""

from desync_hil import Cell, assert_within_model

FIRE, MIX, PING, PONG = 9, 10, 33, 34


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
    cell = Cell("desync", nodes=8, alpha=0.75, threshold=0.02)  # what it was compiled to do
    result = rack.observe(cell, fire_type=FIRE, mix=lambda: rack.broadcast(MIX))
    assert_within_model(result)
