from pymanopt_aradmm._newton.watchdog import Watchdog


def calls_until_bark(productive):
    watchdog = Watchdog(patience=6)
    for call in range(1, 1000):
        if watchdog.has_stalled(residual=1.0, value=-min(call, productive)):
            return call


def test_a_run_that_never_moves_is_given_up_after_the_patience():
    assert calls_until_bark(productive=1) == 7


def test_each_fall_of_the_value_renews_the_patience():
    assert calls_until_bark(productive=60) == 66
