from tests.check_install import TOLERANCE, compare
from tests.service.harness import in_thread


def test_a_real_recording_gets_the_librarys_phases_over_a_socket(shared, tmp_path):
    with in_thread(tmp_path) as service:
        assert compare(service.url, shared / "rhythms/circles/a1.csv", 3.46) < TOLERANCE
