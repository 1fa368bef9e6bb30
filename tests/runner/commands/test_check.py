import pytest

from support import command, spoil

BAD_PROX = "type('G', (), {'value': lambda _, x: L1(rho).value(x), 'prox': lambda _, v, t: L1(rho).prox(v, 1.0)})()"


@pytest.mark.parametrize(
    ("old", "new", "test"),
    [
        ("return self.A.T @ np.clip", "return 1.001 * self.A.T @ np.clip", "gradient"),
        ("np.linalg.norm(self.A, 2) ** 2", "np.linalg.norm(self.A, 2)", "Lipschitz constant"),
        ("theta /= max(1, np.abs(A.T @ theta).max() / rho)", "pass", "lower bound"),
        ("L1(rho), x0", f"{BAD_PROX}, x0", "prox of g"),
        (
            "    def lipschitz",
            "    def hessian(self, x):\n        return self.A.T @ self.A\n\n    def lipschitz",
            "Hessian",
        ),
    ],
)
def test_check_finds_each_kind_of_mistake(capsys, examples, old, new, test):
    spoil(old, new)
    status, printed = command(capsys, "check", "problem=robust", "reference.max_seconds=2")
    assert status == 1 and any(line.startswith(test) and "FAILED" in line for line in printed.splitlines())
