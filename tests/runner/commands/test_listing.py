"""`optrun list` shows the configs and which solver applies to which problem."""

from support import command


def test_list_names_everything_and_what_fits(capsys):
    status, printed = command(capsys, "list")
    assert status == 0 and "left out" not in printed
    assert all(word in printed for word in ("w2a", "prox_newton", "Barzilai", "Which solver fits which problem"))
