"""The built-in norms of the mismatch d = Ψp − Ψe between two force functions."""

from ._plugins import Expression, Fields, Norm
from ._solve.compat import ufl

__all__ = ["H10", "L2", "Hminus1"]


class L2(Norm):
    """∫d². This is the paper's choice, which it calls an H⁻¹ norm of the flux's divergence."""

    def density(self, mismatch: Expression, fields: Fields) -> Expression:
        return mismatch**2


class H10(Norm):
    """∫|∇d|², the mismatch of the divergent fluxes. It stresses small scales."""

    def density(self, mismatch: Expression, fields: Fields) -> Expression:
        return ufl.dot(ufl.grad(mismatch), ufl.grad(mismatch))


class Hminus1(Norm):
    """∫d·z, where −∇²z = d. It stresses the largest scales."""

    def density(self, mismatch: Expression, fields: Fields) -> Expression:
        return mismatch * fields.inverse_laplacian(mismatch)
