"""A device's switching rules: which of them a path breaks, and the least change where they allow no path at all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from varplan.diagnosis.amounts import steps
from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.problem import Device
from varplan.model.result import Finding
from varplan.switching.paths import best_path


def nearest_path(device: Device, wanted: Floats | Ints) -> Ints:
    """The path within the rules that strays least from `wanted`. The rules must allow one."""
    return best_path(replace(device, cost_per_step=1e-3), np.abs(np.arange(device.count) - wanted[:, None]))[1]


def step_limit(device: Device) -> float:
    """Its max_steps_per_period. Zero counts as a hold, which it equals."""
    return float(device.max_move.max()) or np.inf


def eased_for(device: Device, path: Ints) -> Device:
    """The device with its rules widened just enough for `path`."""
    moves, allowed = device.moves(path), device.allowed.copy()
    broken = ~allowed[np.arange(len(path)), path]
    allowed[broken] = np.arange(device.count) == path[broken, None]
    max_move = np.where(device.max_move > 0, max(step_limit(device), moves.max()), moves)
    return replace(device, allowed=allowed, max_move=max_move, max_steps=max(device.max_steps, int(moves.sum())))


def least_rule_breaking_path(device: Device) -> Ints | None:
    """None if the rules allow a path. Otherwise one that breaks step limits before holds, and as little as it can."""
    if device.allowed.all():
        return None
    counting = replace(device, cost_per_step=1.0, max_steps=np.inf)
    free = np.zeros(device.allowed.shape)
    fewest, path = best_path(counting, free)
    if np.isfinite(fewest):
        return None if fewest <= device.max_steps else path
    for limit in range(int(min(step_limit(device), device.count)) + 1, device.count):
        fewest, path = best_path(replace(counting, max_move=np.where(device.max_move > 0, limit, 0.0)), free)
        if np.isfinite(fewest):
            return path
    distance = np.abs(np.arange(device.count) - device.allowed.argmax(axis=1)[:, None])
    straying = np.where(device.allowed, 0.0, device.count + distance)
    return best_path(replace(device, cost_per_step=1e-3, allowed=np.ones_like(device.allowed)), straying)[1]


def with_a_path(device: Device) -> Device:
    """The device once any contradiction in its rules is mended as advised."""
    path = least_rule_breaking_path(device)
    return device if path is None else eased_for(device, path)


def broken_rules(device: Device, path: Ints, purpose: str, periods: tuple[int, ...]) -> Iterator[Finding]:
    """What must change for `path`, which serves `purpose`. `periods` are those that a step limit puts out of reach."""
    name, moves = device.name, device.moves(path)
    for key, needed, limit, when in (
        ("max_steps", int(moves.sum()), device.max_steps, "in all"),
        ("max_steps_per_period", int(moves.max()), step_limit(device), "at once"),
    ):
        if needed > limit:
            message = (
                f"{name} must move {steps(needed)} {when} {purpose}, but may move only {limit:.0f}: "
                f"raise its {key} by {needed - limit:.0f}, to {needed}"
            )
            yield Finding(periods, key, name, message, float(needed - limit), "steps")
    if (stuck := (device.max_move == 0) & (moves > 0)).any():
        needed = int(moves[stuck].max())
        message = f"{name} is held still or out of service, but must move {steps(needed)} {purpose}: let it move"
        yield Finding(_periods(stuck), "hold", name, message, float(needed), "steps")
    yield from _broken_positions(device, path, purpose)


def _broken_positions(device: Device, path: Ints, purpose: str) -> Iterator[Finding]:
    name, low, required = device.name, device.min_position, device.allowed.argmax(axis=1)
    has_position = device.allowed.sum(axis=1) > 0
    if not has_position.all():
        message = f"{name} is given two positions at once by its holds, outages or final_position: keep only one"
        yield Finding(_periods(~has_position), "hold", name, message)
    broken = has_position & ~device.allowed[np.arange(len(path)), path]
    if broken[-1] and device.final is not None:
        broken[-1] = len(path) > 1 and (device.allowed[-1] == device.allowed[-2]).all()  # a hold runs to the end too
        message = (
            f"{name} must end at {device.final + low}, but needs {path[-1] + low} {purpose}: change its final_position"
        )
        yield Finding((len(path) - 1,), "final_position", name, message, float(abs(path - required)[-1]), "steps")
    for position in np.unique(required[broken]):
        held = broken & (required == position)
        lowest, highest = path[held].min() + low, path[held].max() + low
        wanted = f"{lowest}" if lowest == highest else f"{lowest} to {highest}"
        message = (
            f"{name} is held at position {position + low}, but needs {wanted} {purpose}: "
            "lift its hold or outage in these periods"
        )
        yield Finding(_periods(held), "hold", name, message, float(abs(path[held] - position).max()), "steps")


def _periods(chosen: Bools) -> tuple[int, ...]:
    return tuple(np.flatnonzero(chosen).tolist())
