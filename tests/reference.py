"""Brackets on K_D at the default settings, from an independent implementation."""

# case, scheme, p, n, lower, upper
BRACKETS = [
    ("cosine", "viscosity", 2, 16, 0.0028184663, 0.0028184665),
    ("cosine", "viscosity", 2, 32, 0.0021457464, 0.0021457467),
    ("cosine", "viscosity", 2, 64, 0.0018499072, 0.0018499075),
    ("cosine", "viscosity", 2, 128, 0.0017127839, 0.0017127842),
    ("cosine", "viscosity", 2, 256, 0.0016470179, 0.0016470182),
    ("cosine", "viscosity", 2, 512, 0.0016148435, 0.0016148437),
    ("triangle", "viscosity", 2, 16, 0.0206560497, 0.0206560499),
    ("triangle", "viscosity", 2, 32, 0.0107349110, 0.0107349113),
    ("triangle", "viscosity", 2, 64, 0.0065983013, 0.0065983019),
    ("triangle", "viscosity", 2, 128, 0.0048363200, 0.0048363205),
    ("triangle", "viscosity", 2, 256, 0.0040474916, 0.0040474924),
    ("triangle", "viscosity", 2, 512, 0.0036799041, 0.0036799046),
    ("split", "viscosity", 2, 16, 0.1055675415, 0.1055675417),
    ("split", "viscosity", 2, 32, 0.1068320075, 0.1068320077),
    ("split", "viscosity", 2, 64, 0.1043036452, 0.1043036454),
    ("split", "viscosity", 2, 128, 0.1028472033, 0.1028472035),
    ("split", "viscosity", 2, 256, 0.1018776433, 0.1018776442),
    ("split", "viscosity", 2, 512, 0.1014876947, 0.1014876950),
    ("triangle", "viscosity", 1.1, 64, 6.4330898e-02, 6.4330899e-02),
    ("triangle", "viscosity", 1.5, 64, 2.2097848e-02, 2.2097849e-02),
    ("triangle", "viscosity", 3, 64, 8.2721484e-04, 8.2721506e-04),
    ("triangle", "viscosity", 5, 64, 3.1075039e-05, 3.1075106e-05),
    ("triangle", "viscosity", 10, 64, 9.9928370e-08, 9.9930998e-08),
    ("cosine", "upwind", 2, 64, 0.001599369, 0.001599371),
    ("triangle", "upwind", 2, 64, 0.003703696, 0.003703699),
    ("split", "upwind", 2, 64, 0.10337579, 0.10337581),
]

# The velocity and mass errors of the viscosity scheme for p = 2 at N = 16, 32 and 64.
PATH_ERRORS = {
    "cosine": ([5.4271e-04, 1.3254e-04, 3.2277e-05], [2.6327e-02, 1.1398e-02, 5.0878e-03]),
    "triangle": ([1.1028e-02, 3.8662e-03, 1.1307e-03], [1.1455e-01, 4.5462e-02, 2.8426e-02]),
    "split": ([1.3207e-02, 7.3430e-03, 3.7793e-03], [1.2673e00, 1.1801e00, 9.2442e-01]),
}
