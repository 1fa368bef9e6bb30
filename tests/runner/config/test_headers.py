"""A packaged config declares its title, its style and whether its name is reserved."""

from pathlib import Path

import pytest

from optrun import runner
from optrun.runner.config.headers import Header, parse_header, solver_header, solver_headers
from optrun.runner.results.looks import assign_looks
from support import ROOT, SMALL, run, write


def test_only_the_comments_at_the_top_are_declarations():
    assert parse_header("# A method\n# title: Mine: fast\n# style: 0\nkey: 1\n# reserved: true\n") == Header(
        "Mine: fast", 0, reserved=False
    )
    assert parse_header("# A method\nkey: 1\n") == solver_header("no_such_solver") == Header(None, None, reserved=False)


def test_no_two_solvers_share_a_title_or_a_style():
    for field in ("title", "style"):
        declared = [getattr(header, field) for header in solver_headers().values()]
        declared = [value for value in declared if value is not None]
        assert len(set(declared)) == len(declared) > 50


def test_a_solver_has_the_title_colour_and_marker_that_its_header_declares():
    assert [look[:2] for look in assign_looks(["fista", "ista"])] == [("#D55E00", "s"), ("#0072B2", "o")]
    result = run(*SMALL, "solver=fista_restart", "stop.max_iter=2")
    runner.load(result.folder).table(save="table.tex")
    assert "FISTA with restarts" in Path("table.tex").read_text()
    assert not {"title", "style", "reserved"} & set(result.info["config"]["solver"])


def test_a_users_config_replaces_a_packaged_one_whose_name_is_not_reserved():
    write("conf/solver/adam.yaml", "_target_: optrun.solvers.ProximalGradient\n")
    config = run(*SMALL, "solver=adam", "stop.max_iter=1").info["config"]
    assert config["solver"]["_target_"] == "optrun.solvers.ProximalGradient"


def test_a_copy_of_a_reserved_config_is_allowed_until_a_key_changes():
    lines = (ROOT / "conf/solver/ista.yaml").read_text("utf-8").splitlines(keepends=True)
    copy = "".join(line for line in lines if not line.startswith("#"))
    write("conf/solver/ista.yaml", copy)
    assert run(*SMALL, "solver=ista", "stop.max_iter=1").status == "max_iter"
    write("conf/solver/ista.yaml", copy.replace("step_factor: 1.0", "step_factor: 0.5"))
    with pytest.raises(runner.InputError, match=r"ista\.yaml"):
        run(*SMALL, "solver=ista")
