from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from db import Store, StoreError, queue, schema
from db.queue import LEASE, Queue, Taken

LATER = datetime(2100, 1, 1, tzinfo=UTC)


def move_owner(store, **values):
    with store.writing() as connection:
        connection.execute(schema.benches.update().values(values))


def test_requests_wait_in_order_and_outlive_the_program(store, location):
    first = Queue.claim(store, "motor")
    for name in "bca":
        first.add(name, {"set": {"x": name}}, LATER)
    first.start("b")
    first.release()
    with Store.open(location) as again:
        left = Queue.claim(again, "motor").unanswered()
    assert [(entry.id, entry.stage) for entry in left] == [("b", "running"), ("c", "queued"), ("a", "queued")]
    assert (left[2].request, left[2].expires, left[2].answer) == ({"set": {"x": "a"}}, LATER, None)


def test_an_id_is_added_once_and_started_once(store):
    line = Queue.claim(store, "motor")
    line.add("a", {}, LATER)
    with pytest.raises(StoreError):
        line.add("a", {}, LATER)
    with ThreadPoolExecutor(8) as threads:
        assert sorted(threads.map(line.start, "a" * 8)) == [False] * 7 + [True]
    assert not line.start("unknown")


def test_the_first_final_answer_stays_and_is_owed_until_it_is_delivered(store):
    line = Queue.claim(store, "motor")
    line.add("a", {}, LATER)
    line.answer({"a": {"n": 1}, "refused": {"n": 2}})
    line.answer({"a": {"n": 3}, "refused": {"n": 4}})
    assert [line.find(name).answer for name in ("a", "refused")] == [{"n": 1}, {"n": 2}]
    assert not line.start("a")
    assert [entry.id for entry in line.undelivered()] == ["a"]
    line.mark_delivered(["a"])
    assert line.undelivered() == line.unanswered() == []
    assert line.find("a").answer == {"n": 1}


def test_benches_have_queues_of_their_own(store):
    one, two = Queue.claim(store, "one"), Queue.claim(store, "two")
    one.add("a", 1, LATER)
    assert two.find("a") is None
    two.add("a", 2, LATER)
    one.answer({"a": {}})
    assert two.start("a")


def test_of_services_that_start_together_one_gets_the_bench(store):
    def claims(_):
        try:
            return bool(Queue.claim(store, "motor"))
        except Taken:
            return False

    with ThreadPoolExecutor(6) as threads:
        assert sum(threads.map(claims, range(6))) == 1


def test_a_dead_services_claim_is_taken_over_at_once(store):
    Queue.claim(store, "motor")
    move_owner(store, owner_started=-1000.0)
    assert Queue.claim(store, "motor").unanswered() == []


def test_a_silent_service_on_another_computer_is_replaced_and_can_then_start_nothing(store):
    silent = Queue.claim(store, "motor")
    silent.add("a", {}, LATER)
    move_owner(store, owner_host="elsewhere")
    with pytest.raises(Taken, match="on elsewhere"):
        Queue.claim(store, "motor")
    move_owner(store, renewed=datetime.now(UTC) - 2 * LEASE)
    successor = Queue.claim(store, "motor")
    with pytest.raises(Taken, match="taken over"):
        silent.start("a")
    silent.release()
    assert successor.start("a")


def test_only_the_oldest_refusals_are_ever_forgotten(store, monkeypatch):
    monkeypatch.setattr(queue, "KEPT_REFUSALS", 2)
    line = Queue.claim(store, "motor")
    line.add("accepted", {}, LATER)
    line.answer({name: {} for name in ("accepted", "r1", "r2", "r3", "r4")})
    line.renew()
    assert [name for name in ("accepted", "r1", "r2", "r3", "r4") if line.find(name)] == ["accepted", "r3", "r4"]
