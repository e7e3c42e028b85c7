"""Fields that were added after the first release stay out of what older programs read."""

import pickle
from typing import Annotated

from tomo_daq.models.frozen import ADDED_LATER, Frozen


class Part(Frozen):
    old: int = 1
    new: Annotated[float, ADDED_LATER] = 0.0


class Whole(Frozen):
    parts: tuple[Part, ...]
    label: Annotated[str | None, ADDED_LATER] = None


def test_a_later_field_is_dumped_only_when_it_is_used_and_never_for_the_first_release():
    whole = Whole(parts=(Part(), Part(new=2)), label="a")
    assert whole.model_dump(mode="json") == {"parts": [{"old": 1}, {"old": 1, "new": 2.0}], "label": "a"}
    assert Whole.model_validate_json(whole.model_dump_json()) == whole
    assert whole.dump_for_first_release() == {"parts": [{"old": 1}, {"old": 1}]}
    assert Whole(parts=(), label=None).model_dump_json() == '{"parts":[]}'


def test_a_pickle_from_before_a_field_existed_gets_its_default():
    part = Part(old=3)
    del vars(part)["new"]
    assert pickle.loads(pickle.dumps(part)) == Part(old=3)
