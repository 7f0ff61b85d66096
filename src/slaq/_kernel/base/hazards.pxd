"""Laws that are given by their quantile function: X = min(Q(u), cap).

The argument u = -ln P(X > x) is the cumulative hazard, and so is exponential with mean 1.
"""

from libc.math cimport INFINITY, M_LN2, M_PI, M_SQRT1_2, erfc, exp, expm1, log, log1p, pow, sqrt


cdef enum Family:
    UNIFORM    # from `scale`, and `shape` wide
    LOGNORMAL  # the median `scale`, and sigma `shape`
    WEIBULL
    PARETO


cdef struct Hazard:
    Family family
    double scale, shape, cap


cdef inline double normal_hazard(double z) noexcept nogil:
    if z < 0:
        return -log1p(-0.5 * erfc(-z * M_SQRT1_2))
    return -log(0.5 * erfc(z * M_SQRT1_2))


cdef inline double normal_quantile(double u) noexcept nogil:
    """Return the z that a standard normal exceeds with probability exp(-u)."""
    cdef double sign = 1
    if u < M_LN2:
        sign, u = -1, -log(-expm1(-max(u, 1e-290)))
    # Abramowitz and Stegun's 26.2.23, then Newton's method.
    cdef double reached, t = sqrt(2 * min(u, 690))
    cdef double z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )
    for _ in range(2):
        reached = normal_hazard(z)
        z += (t * t / 2 - reached) * sqrt(2 * M_PI) * exp(z * z / 2 - reached)
    return sign * z


cdef inline double hazard_quantile(const Hazard* law, double u) noexcept nogil:
    cdef double x
    if law.family == UNIFORM:
        x = law.scale - law.shape * expm1(-u)
    elif law.family == LOGNORMAL:
        x = law.scale * exp(law.shape * normal_quantile(u))
    elif law.family == WEIBULL:
        x = law.scale * pow(u, 1 / law.shape)
    else:
        x = law.scale * exp(u / law.shape)
    return min(x, law.cap)


cdef inline double hazard_at(const Hazard* law, double x) noexcept nogil:
    """Return -ln P(X > x)."""
    if x >= law.cap:
        return INFINITY
    if law.family == UNIFORM:
        return -log1p(-min(max((x - law.scale) / law.shape, 0), 1))
    if law.family == LOGNORMAL:
        return normal_hazard(log(x / law.scale) / law.shape)
    if law.family == WEIBULL:
        return pow(x / law.scale, law.shape)
    return law.shape * log(max(x / law.scale, 1))
