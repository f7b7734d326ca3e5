from tests.docs.running import run_example  # noqa: F401
