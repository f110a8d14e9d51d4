import pytest
from support.daemon_rig import Rig, make_project


@pytest.fixture
def project(tmp_path):
    return make_project(tmp_path.resolve() / "project")


@pytest.fixture
def start():
    """Gives a daemon that has done its first round. An earlier one is ended."""
    rigs = []

    def started(project, **flags):
        for rig in rigs:
            rig.scanner.lock.release()
        rigs.append(Rig(project, **flags))
        return rigs[-1].wait()

    yield started
    for rig in rigs:
        rig.scanner.lock.release()


@pytest.fixture
def rig(project, start):
    return start(project)
