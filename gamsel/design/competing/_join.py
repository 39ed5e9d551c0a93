"""The causes' specifications as one, and their fits as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._settings import Settings
from gamsel.design._assembled import Assembled
from gamsel.design._fit import Fit, Specification, about
from gamsel.priors._scaling import Hyper, check_names


def joined_specification(whole: Assembled, specs: Sequence[Specification]) -> Specification:
    prior = whole.setting.prior
    design = replace(whole.design, further=tuple(spec.design for spec in specs))
    check_names(prior, design.effects)
    facts = dict(whole.facts)
    for key in dict.fromkeys(key for spec in specs for key in spec.facts):
        texts = {spec.design.shown(key): spec.facts.get(key, "") for spec in specs}
        common = set(texts.values())
        facts |= {key: common.pop()} if len(common) == 1 else {k: t for k, t in texts.items() if t}
    return replace(
        specs[0],
        design=design,
        prior=prior,
        hyper=Hyper.joined([spec.hyper for spec in specs]),
        facts=facts,
        training=replace(whole.training, causes=tuple(spec.data().outcome for spec in specs)),
        cautions=tuple(about(spec.design) + text for spec in specs for text in spec.cautions),
    )


def joined_fit(spec: Specification, settings: Settings, parts: Sequence[Fit]) -> Fit:
    """The causes' draws are independent, so any pairing of them will do."""

    def joined(name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in parts], axis=-1)

    efficiencies = [part.efficiency for part in parts if part.efficiency is not None]
    hyper = Hyper.joined([part.spec.hyper for part in parts])
    return replace(
        parts[0],
        spec=replace(spec, hyper=hyper, model_based=spec.hyper if spec.robust else None),
        settings=settings,
        coef=joined("coef"),
        variance=joined("variance"),
        rates=joined("omegas") if hyper.rate.any() else None,
        acceptance=joined("acceptance"),
        thinning=max(part.thinning for part in parts),
        edf=joined("edf"),
        plan={part.design.shown(key): n for part in parts for key, n in part.plan.items()},
        correlations={p.design.shown(k): v for p in parts for k, v in p.correlations.items()},
        efficiency=min(efficiencies, default=None),
    )
