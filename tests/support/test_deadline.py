import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from dualot_cvx._support import clock, deadline


def test_the_earliest_deadline_holds_within_its_block_and_thread(monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: 100.0)
    with pytest.raises(KeyError), deadline.after(5):
        for inner, left in ((None, 5), (9, 5), (2, 2)):
            with deadline.after(inner):
                assert deadline.remaining() == left and not deadline.passed()
        monkeypatch.setattr(clock, "now", lambda: 106.0)
        assert deadline.passed()
        with ThreadPoolExecutor(1) as other:
            assert not other.submit(deadline.passed).result()
        raise KeyError
    assert deadline.remaining() == math.inf
