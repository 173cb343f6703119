"""What the data say about each fitted component, once its neighbours are allowed for."""

import math
from typing import NamedTuple

import numpy as np

from gcstore.detect.fit import RING, Components, Sheet, drop_component, known_amount, project
from gcstore.detect.shape import APEX
from gcstore.kernel import kernel
from gcstore.model import Floats, Integers, Singles
from gcstore.signal.noise import MODEL_ERROR

LEAST_ION_SNR = 3.0
_LEAST_PURITY = 0.2
_ODD_ION_SNR = 4.5
_CLOSE = 0.3  # a neighbour this high, against its own apex, may be the same compound


class Evidence(NamedTuple):
    """Components by ions: apex heights free of any prior, their precision, and others' signal there."""

    height: Singles
    information: Singles
    others: Singles


@kernel
def weigh_evidence(sheet: Sheet, parts: Components, chosen: Integers, evidence: Evidence) -> None:
    """Measure the chosen components' ions.

    Each ion is solved together with the neighbour that it is most easily confused with, so its
    precision tells how well the two can be told apart, and not only how noisy the trace is.
    """
    work = np.empty((7, sheet.residual.shape[1]), np.float32)
    pull, shared, their_pull, theirs, lost, taken, unused = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
        work[6],
    )
    tiny = np.float32(1e-30)
    for part in chosen:
        height, information, others = evidence.height[part], evidence.information[part], evidence.others[part]
        work[:], information[:], others[:] = 0, 0, 0
        first, end = parts.window[part, 0], parts.window[part, 1]
        apex = int(parts.shape[part, APEX] + 0.5)
        for row in range(first, end):
            project(sheet, row, parts.profile[part, row % RING], pull, information)
        for other in range(len(parts.alive)):
            start, stop = max(first, parts.window[other, 0]), min(end, parts.window[other, 1])
            if other == part or not parts.alive[other] or start >= stop:
                continue
            spectrum = parts.spectrum[other]
            beneath = parts.profile[other, apex % RING] if start <= apex < stop else np.float32(0)
            work[1:4] = 0
            for row in range(start, stop):
                both = parts.profile[part, row % RING] * parts.profile[other, row % RING]
                project(sheet, row, math.sqrt(both), unused, shared)
            for row in range(parts.window[other, 0], parts.window[other, 1]):
                project(sheet, row, parts.profile[other, row % RING], their_pull, theirs)
            if other < len(parts.known):
                amount, known, error = (
                    np.float32(parts.amount[other]),
                    parts.known[other],
                    parts.known_error[other],
                )
                for ion in range(len(pull)):
                    prior = min(
                        np.float32(1) / ((amount * error[ion]) ** 2 + tiny), np.float32(1e6) * theirs[ion]
                    )
                    theirs[ion] += prior
                    their_pull[ion] += prior * (amount * known[ion] - spectrum[ion])
            for ion in range(len(pull)):
                others[ion] += beneath * spectrum[ion]
                ratio = shared[ion] / (theirs[ion] + tiny)
                if spectrum[ion] > 0 and ratio * shared[ion] > lost[ion]:
                    lost[ion], taken[ion] = ratio * shared[ion], ratio * their_pull[ion]
        for ion in range(len(pull)):
            left = max(information[ion] - lost[ion], np.float32(0.02) * information[ion])
            height[ion] = parts.spectrum[part, ion] + (pull[ion] - taken[ion]) / (left + tiny)
            information[ion] = left
        for other in range(len(parts.alive)):
            if (
                other != part
                and parts.alive[other]
                and parts.window[other, 0] <= apex < parts.window[other, 1]
            ):
                _remove_echo(
                    height, information, parts.spectrum[other], parts.profile[other, apex % RING], unused
                )
        _discount_misfit(sheet, parts, part, information, unused)
        for ion in range(len(pull)):
            information[ion] /= (
                np.float32(1) + information[ion] * (np.float32(MODEL_ERROR) * others[ion]) ** 2
            )


@kernel
def _discount_misfit(
    sheet: Sheet, parts: Components, part: int, information: Singles, misfit: Singles
) -> None:
    """Trust an ion less where the fit misses it by more than noise, as with a mass that drops out."""
    misfit[:] = 0
    total = np.float32(1e-30)
    for row in range(parts.window[part, 0], parts.window[part, 1]):
        residual, weight, value = sheet.residual[row], sheet.weight[row], parts.profile[part, row % RING]
        total += value
        for ion in range(len(misfit)):
            misfit[ion] += value * weight[ion] * residual[ion] * residual[ion]
    for ion in range(len(misfit)):
        information[ion] /= max(misfit[ion] / total, np.float32(1))


@kernel
def _remove_echo(
    height: Singles, information: Singles, neighbour: Singles, beneath: float, error: Singles
) -> None:
    """Take a larger neighbour's spectrum out of a component's.

    A slight misfit of the neighbour's flank shows as a copy of its whole spectrum. That is told
    from shared fragments by the many ions that lie exactly on the copy.
    """
    for ion in range(len(height)):
        error[ion] = np.float32(0.05) * neighbour[ion]
    echo = np.float32(known_amount(height, information, neighbour, error, 0.0, -1.0))
    if abs(echo) > min(0.35 * beneath + 0.001, 0.06):
        return
    telling = matching = 0
    for ion in range(len(height)):
        precision = information[ion] / (1 + information[ion] * (echo * error[ion]) ** 2)
        if (echo * neighbour[ion]) ** 2 * precision > 1:
            telling += 1
            matching += (height[ion] - echo * neighbour[ion]) ** 2 * precision < 4
    if matching >= max(4, 0.4 * telling):
        for ion in range(len(height)):
            height[ion] -= echo * neighbour[ion]


@kernel
def own_snr(parts: Components, part: int, evidence: Evidence) -> float:
    """Return the signal-to-noise of the ions that set a component apart from close neighbours.

    A piece of a split peak, or a blend of the peaks on either side, has none: the neighbours'
    spectra account for its own.
    """
    height, information, others = evidence.height[part], evidence.information[part], evidence.others[part]
    ions = len(height)
    weight, rest = np.empty(ions, np.float32), np.empty(ions, np.float32)
    for ion in range(ions):
        rest[ion] = max(height[ion], np.float32(0))
        weight[ion] = information[ion] / (
            np.float32(1) + information[ion] * (np.float32(0.25) * rest[ion]) ** 2
        )
    apex = int(parts.shape[part, APEX] + 0.5)
    share = np.zeros(len(parts.alive))
    for _ in range(4):
        for other in range(len(parts.alive)):
            near = parts.window[other, 0] <= apex < parts.window[other, 1]
            if other != part and parts.alive[other] and near and parts.profile[other, apex % RING] > _CLOSE:
                spectrum = parts.spectrum[other]
                pull = norm = np.float32(0)
                for ion in range(ions):
                    pull += weight[ion] * spectrum[ion] * rest[ion]
                    norm += weight[ion] * spectrum[ion] * spectrum[ion]
                change = np.float32(max(pull / (norm + 1e-30), -share[other]))
                share[other] += change
                for ion in range(ions):
                    rest[ion] -= change * spectrum[ion]
    # Under a much larger peak, one or two odd ions are more likely its artefacts than a compound.
    most = _ODD_ION_SNR**2 if height.sum() < 0.15 * others.sum() else np.inf
    total = 0.0
    for ion in range(ions):
        snr2 = rest[ion] * rest[ion] * information[ion]
        pure = height[ion] > _LEAST_PURITY * (height[ion] + others[ion])
        if pure and rest[ion] > 0.5 * height[ion] > 0 and snr2 > LEAST_ION_SNR**2:
            total += min(snr2, most)
    return math.sqrt(total)


@kernel
def prune(
    sheet: Sheet, parts: Components, order: Integers, evidence: Evidence, least: float, snr: Floats
) -> int:
    """Drop, in `order`, the components whose own signal-to-noise is under `least`; count them."""
    dropped = 0
    for part in order:
        snr[part] = own_snr(parts, part, evidence)
        if snr[part] < least:
            drop_component(sheet, parts, part)
            dropped += 1
    return dropped
