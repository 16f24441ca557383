"""Account for every key that a run of MITgcm sets, in the groups that bear on its response to κ.

A key is used if `MITgcmSetup` has looked it up. Otherwise it is harmless, by the lists here, or is named as
left out. The keys are those of model/src/ini_parms.F, packages_boot.F, and each package's readparms.
"""

import re
from collections.abc import Iterator

from ..namelists import read_namelist, spelling
from .settings import RunSettings

GROUPS = {
    "data": ("PARM01", "PARM03", "PARM05"),
    "data.pkg": ("PACKAGES",),
    "data.gmredi": ("GM_PARM01",),
    "data.rbcs": ("RBCS_PARM01",),
}
SETS_TIMES = r"niter0|ntimesteps|nenditer|starttime|endtime|pickup\w*"
SETS_OUTPUT = (
    r"\w*(dump|tave|monitor|chkpt|diag|write|debug|mnc|mdsio)\w*|printresidualfreq|plotlevel|globalfiles"
    r"|usesinglecpui\w+|outputtypesinclusive|the_run_name|rwsuffixtype|adtapedir"
)
_HARMLESS = {
    "the output, and the start and the length of the run": (
        r"basetime|ntimesteps_l2|usepickup\w+|startfrompickupab2|readbinaryprec|balanceprintmean"
    ),
    "the grid, which its own files give": (
        r"hfac(min|inf|sup)\w*|(bathy|topo|add[ws]wall)file|doresethfactors"
    ),
    "the initial state": (r"[ts]ref(file)?|hydrog\w+file|([uv]vel|psurf)initfile|(mask|check)ini\w+"),
    "forcing that does not depend on the state": (
        r"(zonal|merid)windfile|(theta|salt)climfile|(surfq\w*|empmr|saltflux|pload|geothermal)file|"
        r"externforcing\w+|periodicexternalforcing|selectpenetratingsw|relax[tsuv]file|"
        r"rbcs(forcing\w+|initer|iter0|singletimefiles)|deltatrbcs"
    ),
    "the density, which the reader takes up": (
        r"eostype|talpha|sbeta|rho(nil|const\w*)|gravity|heatcapacity_cp|celsius2k|"
        r"buoyancyrelation|selectp_ineos_zc|integr_geopot|surf_pref"
    ),
    "the free surface, which a steady state does not feel": (
        r"gbaro|implicitfreesurface|rigidlid|exactconserv|nonlinfreesurf|select_rstar|"
        r"linfsconservetr|implic(surfpress|div2dflow)|uniformlin_phisurf|userealfreshwaterflux|"
        r"convertfw2salt|\w+_evprrn"
    ),
    "how time is stepped": (
        r"deltat\w*|abeps|(alph|beta)_ab|\w*(in_|out)ab|doab_ongtgs|staggertimestep|"
        r"implicit(diffusion|viscosity|intgravwave)|selectimplicitdrag|\w+implvertadv|"
        r"multidimadvection|applyexchuv_early"
    ),
    "another discretisation of a term that we have": (
        r"vectorinvariantmomentum|select(vort|ke|cori)scheme|usejamart\w+|useabsvorticity|"
        r"useenergyconservingcoriolis|sadournycoriolis|useareavisclength|bottomvisc_pcell|"
        r"selectbotdragquadr|gm_adv(form|separate)|gm_small_number|hmix\w+|drhosmall"
    ),
    "packages that only watch the run": (
        r"use(cal|ptracers|gchem|flt|layers|regrid|sbo|profiles|obsfit|ecco|grdchk|autodiff|smooth|runclock|embed_files)|"
        r"userbcptracers"
    ),
}
_ON_BY_DEFAULT = (
    r"(mom|temp|salt)(stepping|advection|viscosity|diffusion|forcing|pressureforcing)|usecoriolis|metricterms"
)


def passed_over(given: RunSettings) -> Iterator[str]:
    harmless = re.compile("|".join([*_HARMLESS.values(), SETS_OUTPUT, SETS_TIMES]))
    for file, groups in GROUPS.items():
        if file not in given or not (file in ("data", "data.pkg") or given.uses(file.partition(".")[2])):
            continue
        items = [item for group in groups for item in read_namelist(given.paths[file], group).items()]
        for key, value in items:
            is_on = bool(value.strip() if isinstance(value, str) else value)
            is_unusual = is_on != bool(re.fullmatch(_ON_BY_DEFAULT, key)) or key == "sidedragfactor"
            # Looking up whether these are on is not to include what they do.
            is_used = key in given.asked and not re.fullmatch("use(exf|kpp|bulkforce|cheapaml|offline)", key)
            if is_unusual and not (is_used or harmless.fullmatch(key)):
                yield spelling(given.paths[file], key) + "=.FALSE." * (value is False)
