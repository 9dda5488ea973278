"""The paper's methods in plain NumPy, formula by formula. It shares no code with ncfista_cli.

The tests hold the solver to these iterates, and the benchmark uses them as a baseline. Each
generator yields (y, ‖v‖, λ, m) after every iteration. A problem has f, grad, h and prox.
"""

import numpy as np

norm = np.linalg.norm


def nc_fista(problem, y0, M, m, A0, project=lambda x: x):
    x, y, A, lam = y0, y0, A0, 1 / M
    kappa0 = (1 + np.sqrt(1 + 4 * A0)) / (np.sqrt(1 + 4 * A0) - 1)  # (7)
    while True:
        a = (1 + np.sqrt(1 + 4 * A)) / 2  # (8)
        x_tilde = (A * y + a * x) / (A + a)  # (9)
        c, g = 1 / lam + kappa0 * m / a, problem.grad(x_tilde)
        y_next = problem.prox(x_tilde - g / c, 1 / c)  # (10)
        x = project(((a + kappa0 * m * lam) * y_next - (a - 1) * y) / (kappa0 * m * lam + 1))  # (11)
        v = c * (x_tilde - y_next) + problem.grad(y_next) - g  # (12)
        y, A = y_next, A + a
        yield y, norm(v), lam, m


def adap_nc_fista(problem, y0, M0, m0, theta=1.25, restart=False, bb=None, project=lambda x: x):
    x, y, A, lam, m = y0, y0, 2.0, 1 / M0, m0
    phi = problem.f(y) + problem.h(y)
    while True:
        a = (1 + np.sqrt(1 + 4 * A)) / 2
        x_tilde = (A * y + a * x) / (A + a)
        f_tilde, g = problem.f(x_tilde), problem.grad(x_tilde)

        def curvature(u, f_u, x_tilde=x_tilde, f_tilde=f_tilde, g=g):
            d = u - x_tilde
            return 2 * (f_u - f_tilde - np.vdot(g, d)) / np.vdot(d, d) if d.any() else 0.0

        y_tilde = (A * y + a * y0) / (A + a)  # (30)
        m_lower = max(-curvature(y_tilde, problem.f(y_tilde)), 0)  # (31)
        lam_k = lam
        while True:
            c = 1 / lam + 2 * m / a
            y_next = problem.prox(x_tilde - g / c, 1 / c)  # (36)
            f_next = problem.f(y_next)
            C = curvature(y_next, f_next)  # (35)
            # (39) makes λC equal to 0.9, so (33) needs room for rounding.
            holds_33, holds_34 = lam * C <= 0.9 * (1 + 1e-6), 2 * m * (lam_k - lam / a) >= m_lower * lam
            if holds_33 and holds_34:
                break
            lam = lam if holds_33 else min(lam / theta, 0.9 / C)  # (39)
            m = m if holds_34 else 2 * m  # (40)
        g_next, phi_next = problem.grad(y_next), f_next + problem.h(y_next)
        yield y_next, norm(c * (x_tilde - y_next) + g_next - g), lam, m  # (38)
        if restart and phi_next >= phi:
            x, y0, A, lam = y, y, 2.0, 1 / M0
            continue
        x = project(((a + 2 * m * lam) * y_next - (a - 1) * y) / (2 * m * lam + 1))  # (37)
        y, A, phi = y_next, A + a, phi_next
        if bb:
            s, d = x_tilde - y, g - g_next
            quotient = np.vdot(s, s) / np.vdot(s, d) if bb == "long" else np.vdot(s, d) / np.vdot(d, d)
            lam = quotient if quotient > 0 else 1 / M0
