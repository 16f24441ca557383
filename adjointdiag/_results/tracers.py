"""A result for several tracers, summed up as if it were for one."""

import xarray as xr


def overall(result: xr.Dataset) -> xr.Dataset:
    """An error becomes its mean over the tracers, and a map the first tracer's. The rest has no summary."""
    if "tracer" not in result.dims:
        return result
    whole = result.drop_dims("tracer")
    for name, values in result.data_vars.items():
        if "tracer" not in values.dims or str(name).endswith("_standard_error"):
            continue
        if name == "below_noise":
            whole[name] = values.all("tracer")
        elif values.ndim == 2 and name != "bulk_kappa" and name != "transport_share":
            whole[name] = values.mean("tracer", skipna=False, keep_attrs=True)
        elif values.ndim > 2:
            whole[name] = values.isel(tracer=0, drop=True)
    return whole
