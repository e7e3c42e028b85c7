from tomo_daq.view.contents.choices import Choices
from tomo_daq.view.web.audience import WATCHING_SECONDS, Audience


def test_a_run_is_seen_once_every_page_that_shows_it_has_its_final_frame_or_has_gone():
    now = 0.0
    audience = Audience(lambda: now)
    assert (audience.seen_final("a"), audience.seen_final("a", expect_page=True)) == (True, False)
    audience.note("elsewhere", Choices(run="b"), frozenset())
    assert audience.seen_final("a", expect_page=True)
    audience.note("following", Choices(), frozenset())
    audience.note("comparing", Choices(run="b", compare="a"), frozenset())
    audience.note("following", Choices(), frozenset("a"))
    assert not audience.seen_final("a")
    now += WATCHING_SECONDS + 0.1
    assert audience.seen_final("a")
