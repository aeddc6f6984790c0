"""What holds for all tests."""


def pytest_make_parametrize_id(val, argname):
    """Files in gzip and MATLAB form hold the time, and parallel workers must agree on test ids."""
    return argname if isinstance(val, bytes) else None
