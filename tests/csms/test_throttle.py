from csms.throttle import Throttle


def make(**options):
    now = [1000.0]
    return now, Throttle(lambda: now[0], burst=3, seconds=10, **options)


def test_a_key_has_its_burst_and_then_one_try_each_period():
    now, throttle = make()
    assert [throttle.take("a") for _ in range(5)] == [0, 0, 0, 10, 10]
    assert throttle.take("b") == 0
    now[0] += 10
    assert [throttle.take("a") for _ in range(2)] == [0, 10]


def test_a_try_that_is_refunded_costs_nothing():
    _, throttle = make()
    for _ in range(10):
        assert throttle.take("a") == 0
        throttle.refund("a")


def test_a_clock_set_back_does_not_lengthen_the_wait():
    now, throttle = make()
    throttle.take("a")
    now[0] -= 900
    assert throttle.take("a") == 10
    now[0] += 10
    assert throttle.take("a") == 0


def test_the_keys_that_are_remembered_are_bounded():
    _, throttle = make(max_keys=50)
    for key in range(500):
        throttle.take(key)
    assert len(throttle) == 50
