"""The table and sentences of `certify`."""

from baselines.reachability import Certificate, Certificates
from baselines.reports.tables import Table, band_time, caption, share
from battery_env.scenario import Scenario


def certify_table(name: str, certificates: Certificates) -> Table:
    """Return the shares of all days."""
    scenario, summary = certificates.scenario, certificates.summary()
    battery = scenario.lattice.battery
    rows = [
        [f"SoC{band_time(scenario)} inside its interval", share(summary["coverage"])],
        ["certified", share(summary["certified"])],
        ["certified and missed", share(summary["certified_and_missed"])],
        ["missed, of those certified", share(certificates.missed_given_certified)],
        ["in band", share(summary["in_band"])],
        [f"mean width, {battery.unit}", f"{summary['mean_width'] * battery.per_mwh:.2f}"],
    ]
    notes = [
        f"The guarantee is that at most {scenario.settings.epsilon:g} of all days are certified "
        "and missed. Among the certified days alone, the share can be higher: "
        "--confidence bounds it."
    ]
    if certificates.confidence is not None:
        sure = f"{100 * certificates.confidence:g}%"
        aim = f"at most {scenario.settings.epsilon:g} of them miss, with {sure} confidence"
        notes = [
            f"Days are certified so that {aim}, if they are like the calibration days."
            if certificates.certified.any()
            else f"No day can be certified so that {aim}. Lower --confidence, or add --shield."
        ]
    if scenario.settings.split in ("train", "calibration", "all"):
        notes.append("The certifier has seen some of these days, so the guarantee does not apply.")
    elif not certificates.adaptive and scenario.settings.shuffle_seed is None:
        notes.append("It needs exchangeable days, and prices drift: leave --no-adaptive out.")
    return Table(f"{name} on {caption(scenario)}", ["", ""], rows, notes)


def certificate_sentence(day: str, certificate: Certificate, scenario: Scenario) -> str:
    """Say whether a day is certified."""
    verdict = "certified" if certificate.certified else "not certified"
    interval = scenario.lattice.battery.energy(certificate.low, certificate.high)
    return f"{day} is {verdict}: its interval{band_time(scenario)} is {interval}."
