"""Free fermions in a trap, whose density is known on every site."""

import numpy as np

import jaxworm as jw
from validation import figures
from validation.cache import Cache, solve
from validation.published import Keys
from validation.report import Report, describe

JOB: Keys = {"shape": [64], "boundary": "open", "mass": [1.5, 0.5], "U": 0, "trap": 0.03}
JOB |= {"statistics": "fermion", "particles": [5, 5], "beta": 50, "observables": ["density"]}
TOLERANCE = 0.02  # of the peak
# Far out a run sees a particle a few times or never, and its error there is not Gaussian.
RARE = 0.01  # of the peak


def free_fermions(cache: Cache) -> Report:
    exact = solve(JOB, method="free").observables
    names = ("density_up", "density_down")
    allowed = {name: TOLERANCE * exact[name].mean.max() for name in names}
    sample = cache.run(JOB, 100, energy=0.02, **{name: x / 4 for name, x in allowed.items()})
    checks = [sample.check(describe(JOB), "energy", exact=exact["energy"].mean)]
    figure, (axes,) = figures.panels()
    for name, species, colour in zip(names, ("heavy", "light"), ("C0", "C3"), strict=True):
        profile, ours = exact[name].mean, sample.get(name)
        axes.plot(profile, label="exact" if name == names[0] else None, **figures.EXACT)
        if ours is None:
            checks.append(sample.check(describe(JOB), name))
            continue
        figures.points(axes, [(x, ours[x]) for x in range(64)], color=colour, label=species)
        deviation, visited = np.abs(ours.mean - profile), profile > RARE * profile.max()
        site = int(np.argmax(deviation * visited / np.maximum(ours.error, 1e-300)))
        case = f"site {site}, the largest z"
        checks.append(sample.check(case, name, ours=ours[site], exact=profile[site]))
        site = int(deviation.argmax())
        checks.append(
            sample.check(
                f"site {site}, the largest deviation, within 2% of the peak",
                name,
                ours=jw.Estimate(round(ours.mean[site], 6), 0),
                exact=profile[site],
                rounding=4 * sample.bounds[name],
                bound=None,
            )
        )
    figures.label(axes, "site", "density")
    text = (
        "Without interaction the profile follows from the orbitals. Sampling stops at errors of "
        "0.5% of the peak, or after 100 s. Every site must lie within 2% of the peak, and every "
        "site that holds more than 1% of the peak within four errors."
    )
    return Report("Free fermions in a trap", text, checks, figure)
