from pymanopt_aradmm._newton.watchdog import Watchdog


def calls_until_bark(productive):
    watchdog = Watchdog(patience=6)
    for call in range(1, 1000):
        if watchdog.has_stalled(residual=1.0, value=-min(call, productive)):
            return call


def test_a_run_that_never_moves_is_given_up_after_the_patience():
    assert calls_until_bark(productive=1) == 7


def test_a_long_run_may_rest_as_long_as_it_has_worked():
    """Large sparse PCA rests near saddles, and the other finish is far slower on it."""
    assert calls_until_bark(productive=60) == 120
