"""`screenmr power`."""

import argparse
import json
from dataclasses import asdict
from typing import TYPE_CHECKING

from screenmr.errors import InputError

if TYPE_CHECKING:
    from screenmr.stats.power import Plan


def add_power_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--n", type=float, required=True, help="samples in the main cohort")
    add("--m", type=float, help="samples in the external study (default: there is none)")
    add(
        "--variance-explained",
        type=float,
        required=True,
        metavar="R2",
        help="share of the exposure's variance that the instruments explain, such as 0.04",
    )
    add("--effect", type=float, required=True, help="causal effect, in outcome SDs per exposure SD")
    add(
        "--confounding",
        type=float,
        default=0.0,
        help="the part of the traits' correlation that is not causal (default: 0)",
    )
    add("--screen-alpha", type=float, default=0.05, help="level of the screen (default: 0.05)")
    add("--alpha", type=float, default=0.05, help="level of the causal test (default: 0.05)")
    add("--json", action="store_true", help="print the numbers as JSON")


def run_power(args: argparse.Namespace) -> int:
    from screenmr.stats.power import plan_study

    try:
        plan = plan_study(
            n=args.n,
            m=args.m,
            variance_explained=args.variance_explained,
            effect=args.effect,
            confounding=args.confounding,
            screen_alpha=args.screen_alpha,
            alpha=args.alpha,
        )
    except ValueError as error:
        raise InputError(f"Cannot plan this study: {error}.") from error
    print(json.dumps(asdict(plan), indent=2) if args.json else _describe(plan, args))
    return 0


def _describe(plan: "Plan", args: argparse.Namespace) -> str:
    def power(label: str, value: float) -> str:
        return f"  {label:<34}{_percent(value):>15}{_percent(value * plan.selection):>10}"

    lines = [
        f"Expected F {plan.f_stat:,.1f}; the screen and the MR estimate have correlation {plan.rho:.3f}.",
        "",
        f"With no effect, the pair passes the screen with probability {_percent(plan.selection_null)}.",
        f"The uncorrected {100 * args.alpha:g}% test then has real size {_percent(plan.size_uncorrected)}.",
        "",
        f"With an effect of {args.effect:g}, it passes with probability {_percent(plan.selection)}.",
        f"  {'Power':<34}{'given selection':>15}{'overall':>10}",
        power("conditional test", plan.power_conditional),
    ]
    if plan.power_decorrelated is not None:
        lines.append(power(f"decorrelated test, m = {args.m:,.0f}", plan.power_decorrelated))
    lines.append(power("decorrelated test, unlimited m", plan.power_oracle))
    lines.append(power("uncorrected test (not valid)", plan.rejection_uncorrected))
    if plan.relative_efficiency is not None:
        lines += ["", f"Relative efficiency of the decorrelated estimate: {plan.relative_efficiency:.3f}."]
    if plan.f_stat < 10:
        lines += ["", "Caution: F is below 10, and these large-sample figures assume a strong instrument."]
    return "\n".join(lines)


def _percent(value: float) -> str:
    return f"{100 * value:.1f}%" if value >= 0.01 else f"{100 * value:.2g}%"
